-- A customer's orders, oldest first.
-- @tool
declare @customerId nchar(5) = 'C0001' -- The customer's key.

-- @query
select "OrderID", "OrderDate", "Freight", "ShipCity"
from "Orders"
where "CustomerID" = @customerId
order by "OrderID"
