-- An employee's orders, newest first.
-- @sort OrderDate, Freight, CustomerID
-- @route GET /employees/{employeeId}/orders
declare @employeeId int = 3 -- The employee's key.

-- @query
select "OrderID", "CustomerID", "OrderDate", "ShippedDate", "ShipVia", "Freight"
from "Orders"
where "EmployeeID" = @employeeId
order by "OrderID" desc
