-- @returns value as one
-- @param doubled output
declare @n int = 1, @doubled int
-- @query
set @doubled = @n * 2
select 1 as one
