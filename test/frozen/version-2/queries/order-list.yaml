description: A page of an employee's orders, each with its lines and its shipper.
result: orders
parts:
  orders:
    query: orders/by-employee
    returns: page
    nest:
      lines: { query: orders/_lines-by-employee, match: OrderID }
      shipper: { query: shippers, match: { ShipVia: ShipperID }, returns: optional }
params:
  pageSize: { default: 20 }
