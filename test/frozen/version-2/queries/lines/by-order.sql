-- An order's lines.
declare @orderId int = 30 -- The order's key.

-- @query
select d."ProductID", p."ProductName", d."UnitPrice", d."Quantity"
from "Order Details" d
join "Products" p on p."ProductID" = d."ProductID"
where d."OrderID" = @orderId
order by d."ProductID"
