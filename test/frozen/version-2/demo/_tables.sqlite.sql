create table "Employees" (
  "EmployeeID" int primary key not null,
  "FirstName" nvarchar(20) not null,
  "LastName" nvarchar(20) not null,
  "Title" nvarchar(30) not null,
  "HireDate" date not null,
  "ReportsTo" int references "Employees" ("EmployeeID")
);

create table "Customers" (
  "CustomerID" nchar(5) primary key not null,
  "CompanyName" nvarchar(40) not null,
  "City" nvarchar(15) not null,
  "Country" nvarchar(15) not null
);

create table "Shippers" (
  "ShipperID" int primary key not null,
  "CompanyName" nvarchar(40) not null
);

create table "Products" (
  "ProductID" int primary key not null,
  "ProductName" nvarchar(40) not null,
  "UnitPrice" money not null,
  "Discontinued" boolean not null
);

create table "Orders" (
  "OrderID" integer primary key,
  "CustomerID" nchar(5) not null references "Customers" ("CustomerID"),
  "EmployeeID" int not null references "Employees" ("EmployeeID"),
  "OrderDate" datetime not null default (strftime('%Y-%m-%dT%H:%M:%S')),
  "ShippedDate" datetime,
  "ShipVia" int references "Shippers" ("ShipperID"),
  "Freight" money not null default 0,
  "ShipCity" nvarchar(15)
);
create index "OrdersByEmployee" on "Orders" ("EmployeeID");
create index "OrdersByCustomer" on "Orders" ("CustomerID");

-- With no row ids of its own, adding lines leaves last_insert_rowid() at the order's.
create table "Order Details" (
  "OrderID" int not null references "Orders" ("OrderID"),
  "ProductID" int not null references "Products" ("ProductID"),
  "UnitPrice" money not null,
  "Quantity" smallint not null default 1 check ("Quantity" > 0),
  primary key ("OrderID", "ProductID")
) without rowid;

create table "Messages" (
  "MessageID" int primary key not null,
  "EmployeeID" int not null references "Employees" ("EmployeeID"),
  "Subject" nvarchar(80) not null,
  "Body" nvarchar(400) not null,
  "SentAt" datetime not null,
  "ReadAt" datetime
);

-- Tells the demo that this database is its own.
create table "QueryGatewayDemo" ("Version" int);
