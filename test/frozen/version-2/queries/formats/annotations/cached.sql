-- @returns count
-- @cache 10m tags=[notes, other]
select id from notes
