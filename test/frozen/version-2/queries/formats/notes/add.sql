-- @invalidates notes, other
-- @route PUT /formats/notes/{id} 204
declare @id int = 1, @body nvarchar(40) = N'A note'
-- @query
insert into notes (id, body) values (@id, @body)
