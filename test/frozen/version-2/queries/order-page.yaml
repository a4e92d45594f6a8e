description: An order, its customer, and that customer's other orders with their lines, in one round trip.
tool: true
parts:
  order: orders/get
  lines: lines/by-order
  customer: { query: customers/get, with: { customerId: $order.CustomerID } }
  otherOrders:
    query: orders/_others
    with: { customerId: $customer.CustomerID }
    returns: page
    nest:
      lines: { query: lines/by-order, each: { orderId: OrderID } }
      shipper: { query: shippers, match: { ShipVia: ShipperID }, returns: optional }
params:
  pageSize: { default: 5 }
