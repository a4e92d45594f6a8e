-- @returns single
-- @role staff, admin
-- @param employeeId claim=employee.id
declare @employeeId int = 3
-- @query
select "EmployeeID", "LastName" from "Employees" where "EmployeeID" = @employeeId
