cache: { ttl: 10m, tags: [orders] }
parts:
  summary: { query: order-page, with: { pageSize: 1 } }
  products: { query: products/by-ids, with: { ids: $summary.lines.ProductID } }
  orders:
    query: orders/by-customer
    with: { customerId: $summary.order.CustomerID }
    nest:
      lineCount: { query: formats/compositions/_all-lines, match: [OrderID], returns: count }
      productIds: { query: formats/compositions/_all-lines, match: OrderID, returns: values }
      lines:
        query: lines/by-order
        each: { orderId: OrderID }
        nest:
          same: { query: formats/compositions/_all-lines, match: { ProductID: ProductID }, returns: count }
