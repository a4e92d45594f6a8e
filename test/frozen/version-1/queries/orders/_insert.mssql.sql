-- Adds an order and its lines, and returns the order's key.
-- Each database has its own way to the new key, so each has its own file.
-- @returns value
-- @column OrderID integer
-- @param lines min=1 max=100
declare @customerId nchar(5) = 'C0001'
declare @employeeId int = 3 -- Who takes the order.
declare @lines table ("ProductID" int not null, "Quantity" smallint not null)
insert into @lines values (1, 12), (2, 5)

-- @query
insert into "Orders" ("CustomerID", "EmployeeID") values (@customerId, @employeeId);
declare @orderId int = scope_identity();

-- An unknown product is kept, so that the foreign key refuses the whole order.
insert into "Order Details" ("OrderID", "ProductID", "UnitPrice", "Quantity")
select @orderId, l."ProductID", coalesce(p."UnitPrice", 0), l."Quantity"
from @lines l
left join "Products" p on p."ProductID" = l."ProductID";

select @orderId as "OrderID";
