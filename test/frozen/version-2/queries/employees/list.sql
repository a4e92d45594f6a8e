-- Every employee. The dotted column names nest as a Manager object.
select e."EmployeeID", e."FirstName", e."LastName",
  m."EmployeeID" as "Manager.EmployeeID", m."LastName" as "Manager.LastName"
from "Employees" e
left join "Employees" m on m."EmployeeID" = e."ReportsTo"
order by e."EmployeeID"
