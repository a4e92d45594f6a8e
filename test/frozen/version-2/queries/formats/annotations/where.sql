-- @returns value
-- @public
select name from home
