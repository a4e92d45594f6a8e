-- No marker, so each variable is a parameter.
-- @returns values
select "OrderID" from "Orders" where "EmployeeID" = @employee and "Freight" > @least order by "OrderID"
