-- An order by key.
-- @returns single
-- @route GET /orders/{orderId}
declare @orderId int = 30 -- The order's key.

-- @query
select "OrderID", "CustomerID", "OrderDate", "ShippedDate", "Freight"
from "Orders"
where "OrderID" = @orderId
