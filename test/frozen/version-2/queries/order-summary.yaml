description: An order in a few words and figures, which a function makes from two queries.
parts:
  order: orders/_state
  quantities: lines/_quantities
project: ./order-summary.js
