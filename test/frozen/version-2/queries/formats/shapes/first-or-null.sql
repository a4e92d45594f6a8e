-- @returns first-or-null
select "ShipperID" from "Shippers" where "ShipperID" > @above order by "ShipperID"
