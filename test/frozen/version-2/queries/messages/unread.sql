-- An employee's unread messages, newest first.
declare @employeeId int = 3 -- The employee's key.

-- @query
select "MessageID", "Subject", "SentAt"
from "Messages"
where "EmployeeID" = @employeeId and "ReadAt" is null
order by "SentAt" desc
