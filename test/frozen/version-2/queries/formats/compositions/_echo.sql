-- @returns value
declare @text nvarchar(20) = N'x'
-- @query
select @text as text
