-- @returns value
-- @writes
select name from home
