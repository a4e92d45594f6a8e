-- Adds an order with no lines, and returns its key.
-- @returns value
-- @column OrderID integer
declare @customerId nchar(5) = 'C0001'
declare @employeeId int = 3 -- Who takes the order.

-- @query
insert into "Orders" ("CustomerID", "EmployeeID")
values (@customerId, @employeeId)
returning "OrderID"
