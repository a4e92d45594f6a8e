declare @most int = 3
-- @query
select "ShipperID", "CompanyName" from "Shippers" where "ShipperID" <= @most order by "ShipperID"
