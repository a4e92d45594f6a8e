-- Some products, as an object by their keys.
-- @returns map by ProductID
-- @param ids int[] sample=[1,2,3] -- The products' keys.

-- @query
select "ProductID", "ProductName", "UnitPrice", "Discontinued"
from "Products"
where "ProductID" in @ids
order by "ProductID"
