-- A customer by key.
-- @returns single
-- @param customerId pattern=^C[0-9]{4}$
declare @customerId nchar(5) = 'C0001' -- The customer's key.

-- @query
select "CustomerID", "CompanyName", "City", "Country"
from "Customers"
where "CustomerID" = @customerId
