-- Every shipper. A query with no parameters needs no marker.
select "ShipperID", "CompanyName" from "Shippers" order by "ShipperID"
