-- An employee by key.
-- @returns single
-- @tool
declare @employeeId int = 3 -- The employee's key.

-- @query
select "EmployeeID", "FirstName", "LastName", "Title", "HireDate"
from "Employees"
where "EmployeeID" = @employeeId
