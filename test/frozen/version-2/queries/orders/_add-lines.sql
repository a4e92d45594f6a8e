-- Adds lines to an order, at the products' current prices.
-- @param lines min=1 max=100
declare @orderId int = 30
declare @lines table ("ProductID" int not null, "Quantity" smallint not null)
insert into @lines values (1, 12), (2, 5)

-- @query
-- An unknown product is kept, so that the foreign key refuses the whole order.
insert into "Order Details" ("OrderID", "ProductID", "UnitPrice", "Quantity")
select @orderId, l."ProductID", coalesce(p."UnitPrice", 0), l."Quantity"
from @lines l
left join "Products" p on p."ProductID" = l."ProductID"
