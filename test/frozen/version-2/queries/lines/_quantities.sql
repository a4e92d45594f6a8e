-- The quantities on an order's lines.
-- @returns values
declare @orderId int = 30

-- @query
select "Quantity" from "Order Details" where "OrderID" = @orderId
