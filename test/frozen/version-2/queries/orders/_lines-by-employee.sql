-- The lines of all of an employee's orders, to nest under them.
declare @employeeId int = 3

-- @query
select d."OrderID", d."ProductID", p."ProductName", d."UnitPrice", d."Quantity"
from "Order Details" d
join "Orders" o on o."OrderID" = d."OrderID"
join "Products" p on p."ProductID" = d."ProductID"
where o."EmployeeID" = @employeeId
order by d."OrderID", d."ProductID"
