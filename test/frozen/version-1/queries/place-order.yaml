description: Places an order with its lines, as one unit of work.
parts:
  _customer: customers/get # an unknown customer is a 404
  orderId: orders/_insert
  customerOrders: { query: orders/by-customer, returns: count }
