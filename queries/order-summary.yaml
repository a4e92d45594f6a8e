description: An order in a few words and figures, which a function makes from three queries.
parts:
  order: orders/get
  lines: lines/by-order
  customer: { query: customers/get, with: { customerId: $order.CustomerID } }
project: ./order-summary.js
