-- Whose an order is, and whether it has left.
-- @returns single
declare @orderId int = 30 -- The order's key.

-- @query
select c."CompanyName" as company, o."ShippedDate" as shipped
from "Orders" o
join "Customers" c on c."CustomerID" = o."CustomerID"
where o."OrderID" = @orderId
