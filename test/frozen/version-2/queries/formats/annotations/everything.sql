-- Orders, with most of what a read can have.
-- @author Someone, whose name stays part of the description
-- @returns page
-- @key OrderID
-- @sort Freight, OrderDate
-- @filter Freight money, ShipCity nvarchar(15)
-- @filter ShipVia int
-- @column OrderID string
-- @export max=40
-- @timeout 20s
-- @readonly
-- @public
-- @route GET /formats/staff/{employeeId}/orders
-- @route POST /formats/search 202
-- @tool
use Northwind
-- The employee's key.
declare @employeeId int = 1
set @employeeId = 3

-- Dapper.Compose.Query
select "OrderID", "OrderDate", "ShipVia", "ShipCity", "Freight"
from "Orders" where "EmployeeID" = @EMPLOYEEID
