-- One of an employee's messages.
-- @returns single
declare @employeeId int = 3, -- The employee's key.
  @messageId int = 3 -- The message's key.

-- @query
select "MessageID", "Subject", "Body", "SentAt", "ReadAt"
from "Messages"
where "MessageID" = @messageId and "EmployeeID" = @employeeId
