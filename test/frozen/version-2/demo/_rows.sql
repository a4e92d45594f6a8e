declare @employees table (
  EmployeeID int, FirstName nvarchar(20), LastName nvarchar(20), Title nvarchar(30),
  HireDate date, ReportsTo int
)
declare @customers table (
  CustomerID nchar(5), CompanyName nvarchar(40), City nvarchar(15), Country nvarchar(15)
)
declare @shippers table (ShipperID int, CompanyName nvarchar(40))
declare @products table (ProductID int, ProductName nvarchar(40), UnitPrice money, Discontinued bit)
declare @orders table (
  OrderID int, CustomerID nchar(5), EmployeeID int, OrderDate datetime, ShippedDate datetime,
  ShipVia int, Freight money, ShipCity nvarchar(15)
)
declare @lines table (OrderID int, ProductID int, UnitPrice money, Quantity smallint)
declare @messages table (
  MessageID int, EmployeeID int, Subject nvarchar(80), Body nvarchar(400), SentAt datetime
)

-- @query
insert into "Employees" select * from @employees;
insert into "Customers" select * from @customers;
insert into "Shippers" select * from @shippers;
insert into "Products" select * from @products;

-- The database numbers the orders from 1, in this order.
insert into "Orders"
  ("CustomerID", "EmployeeID", "OrderDate", "ShippedDate", "ShipVia", "Freight", "ShipCity")
select CustomerID, EmployeeID, OrderDate, ShippedDate, ShipVia, Freight, ShipCity
from @orders
order by OrderID;

insert into "Order Details" select * from @lines;
insert into "Messages" ("MessageID", "EmployeeID", "Subject", "Body", "SentAt")
select * from @messages;
