parts:
  list: { query: formats/shapes/_shippers, with: { most: 2 }, returns: list }
  single: { query: formats/shapes/_shippers, with: { most: 1 }, returns: single }
  optional: { query: formats/shapes/_shippers, with: { most: 0 }, returns: optional }
  first: { query: formats/shapes/_shippers, with: { most: 3 }, returns: first, orderBy: -ShipperID }
  firstOrNull: { query: formats/shapes/_shippers, with: { most: 0 }, returns: first-or-null }
  map: { query: formats/shapes/_shippers, with: { most: 2 }, returns: map by ShipperID }
  count: { query: formats/shapes/_shippers, with: { most: 3 }, returns: count }
  page: { query: formats/shapes/_shippers, with: { most: 3, pageSize: 2, page: $turn }, returns: page }
  none: { query: formats/shapes/_shippers, with: { most: 3 }, returns: none }
  values: { query: lines/_quantities, with: { orderId: 1 }, orderBy: Quantity }
  json: formats/shapes/json
