-- The products of which an employee has sold at least 180 units, best first.
-- @column Units integer
declare @employeeId int = 3 -- The employee's key.

-- @query
select p."ProductID", p."ProductName", sum(d."Quantity") as "Units"
from "Order Details" d
join "Orders" o on o."OrderID" = d."OrderID"
join "Products" p on p."ProductID" = d."ProductID"
where o."EmployeeID" = @employeeId
group by p."ProductID", p."ProductName"
having sum(d."Quantity") >= 180
order by "Units" desc, p."ProductID"
