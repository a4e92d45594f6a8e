create table "Employees" (
  "EmployeeID" int primary key,
  "FirstName" varchar(20) not null,
  "LastName" varchar(20) not null,
  "Title" varchar(30) not null,
  "HireDate" date not null,
  "ReportsTo" int references "Employees" ("EmployeeID")
);

create table "Customers" (
  "CustomerID" char(5) primary key,
  "CompanyName" varchar(40) not null,
  "City" varchar(15) not null,
  "Country" varchar(15) not null
);

create table "Shippers" (
  "ShipperID" int primary key,
  "CompanyName" varchar(40) not null
);

create table "Products" (
  "ProductID" int primary key,
  "ProductName" varchar(40) not null,
  "UnitPrice" numeric(19, 4) not null,
  "Discontinued" boolean not null
);

create table "Orders" (
  "OrderID" int generated always as identity primary key,
  "CustomerID" char(5) not null references "Customers" ("CustomerID"),
  "EmployeeID" int not null references "Employees" ("EmployeeID"),
  "OrderDate" timestamp not null default localtimestamp(0),
  "ShippedDate" timestamp,
  "ShipVia" int references "Shippers" ("ShipperID"),
  "Freight" numeric(19, 4) not null default 0,
  "ShipCity" varchar(15)
);
create index "OrdersByEmployee" on "Orders" ("EmployeeID");
create index "OrdersByCustomer" on "Orders" ("CustomerID");

create table "Order Details" (
  "OrderID" int not null references "Orders" ("OrderID"),
  "ProductID" int not null references "Products" ("ProductID"),
  "UnitPrice" numeric(19, 4) not null,
  "Quantity" smallint not null default 1 check ("Quantity" > 0),
  primary key ("OrderID", "ProductID")
);

create table "Messages" (
  "MessageID" int primary key,
  "EmployeeID" int not null references "Employees" ("EmployeeID"),
  "Subject" varchar(80) not null,
  "Body" varchar(400) not null,
  "SentAt" timestamp not null,
  "ReadAt" timestamp
);

-- Tells the demo that this database is its own.
create table "QueryGatewayDemo" ("Version" int);
