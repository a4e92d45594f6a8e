-- @returns value
-- @primary
select name from home
