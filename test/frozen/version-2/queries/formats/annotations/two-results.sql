-- @returns value as shippers
-- @returns first as cheapest
select count(*) from "Shippers";
select "ProductID", "UnitPrice" from "Products" order by "UnitPrice", "ProductID"
