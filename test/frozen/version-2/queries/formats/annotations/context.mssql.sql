-- @returns value
select cast(session_context(N'who') as nvarchar(20)) as who
