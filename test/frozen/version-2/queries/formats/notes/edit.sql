-- @returns none
-- @route PATCH /formats/notes/{id}
declare @id int = 1, @body nvarchar(40) = N'A note'
-- @query
update notes set body = @body where id = @id
