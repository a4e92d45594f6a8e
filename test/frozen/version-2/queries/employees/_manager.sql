-- Whom an employee reports to, if anyone.
-- @returns optional
declare @employeeId int = 3

-- @query
select m."EmployeeID", m."FirstName", m."LastName"
from "Employees" e
join "Employees" m on m."EmployeeID" = e."ReportsTo"
where e."EmployeeID" = @employeeId
