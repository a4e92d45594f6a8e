-- @returns value
select session_context('who') as who
