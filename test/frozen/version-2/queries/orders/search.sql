-- Orders for a data grid: filtered, sorted, read by cursor, and exported.
-- @returns cursor
-- @key OrderID
-- @sort OrderDate, ShippedDate, Freight, CustomerID
-- @filter CustomerID nchar(5), ShipCity nvarchar(15), Freight money, ShippedDate datetime
-- @export
-- @route GET /orders
-- @tool
select "OrderID", "CustomerID", "OrderDate", "ShippedDate", "ShipCity", "Freight"
from "Orders"
order by "OrderID" desc
