-- @returns value
-- @database reports
select name from home
