description: Places an order with its lines, as one unit of work.
route: POST /orders 201
tool: true
parts:
  _customer: customers/get # an unknown customer is a 404
  orderId: orders/_insert
  _lines: { query: orders/_add-lines, with: { orderId: $orderId.OrderID } }
  customerOrders: { query: orders/by-customer, returns: count }
