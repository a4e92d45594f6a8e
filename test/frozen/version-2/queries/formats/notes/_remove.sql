-- @returns affected
declare @id int = 1
-- @query
delete from notes where id = @id
