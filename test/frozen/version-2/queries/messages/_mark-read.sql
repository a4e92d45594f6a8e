-- Marks a message as read, unless it is already.
declare @employeeId int = 3, @messageId int = 3

-- @query
update "Messages"
set "ReadAt" = current_timestamp
where "MessageID" = @messageId and "EmployeeID" = @employeeId and "ReadAt" is null
