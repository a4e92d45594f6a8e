-- A customer's orders but one, newest first.
declare @customerId nchar(5) = 'C0001', @orderId int = 30

-- @query
select "OrderID", "OrderDate", "ShipVia", "Freight"
from "Orders"
where "CustomerID" = @customerId and "OrderID" <> @orderId
order by "OrderID" desc
