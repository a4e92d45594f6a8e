-- The rows that every test starts from. The database numbers the orders from 1.
insert into "Employees" values (1, 'Ada', 'Byrne', 'Manager', '2020-01-06', null);
insert into "Customers" values ('C0001', 'Harbour Stores', 'Cork', 'Ireland');
insert into "Customers" values ('C0002', 'North Bakery', 'Bergen', 'Norway');
insert into "Products" values (1, 'Tea', 4.5, '0');
insert into "Orders" ("CustomerID", "EmployeeID", "Freight") values ('C0001', 1, 12.5);
insert into "Orders" ("CustomerID", "EmployeeID", "Freight") values ('C0002', 1, 200);
insert into "Orders" ("CustomerID", "EmployeeID", "Freight") values ('C0001', 1, 140);
insert into "Order Details" values (3, 1, 4, 10);
