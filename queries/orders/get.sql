-- An order by key.
-- @returns single
declare @orderId int = 30 -- The order's key.

-- @query
select "OrderID", "CustomerID", "OrderDate", "ShippedDate", "Freight"
from "Orders"
where "OrderID" = @orderId
