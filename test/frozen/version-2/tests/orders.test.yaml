# yaml-language-server: $schema=../schema/test.schema.json
setup: [../demo/_tables.sql, ./rows.sql]
tests:
  - name: the order page has the customer, and their other orders with their lines
    query: order-page
    params: { orderId: 1 }
    contains:
      customer: { CompanyName: Harbour Stores }
      otherOrders:
        total: 1
        items: [{ OrderID: 3, lines: [{ ProductName: Tea, Quantity: 10 }] }]

  - name: a line keeps the price that it was sold at
    query: lines/by-order
    params: { orderId: 3 }
    expect: [{ ProductID: 1, ProductName: Tea, UnitPrice: 4.00, Quantity: 10 }]

  - name: an order that does not exist is not found
    query: orders/get
    params: { orderId: 99 }
    error: not-found

  - name: a new order's lines get today's prices
    given: update "Products" set "UnitPrice" = 5.25
    query: place-order
    params: { customerId: C0002, employeeId: 1, lines: [{ ProductID: 1, Quantity: 2 }] }
    contains: { customerOrders: 2 }
    then:
      sql: select "UnitPrice", "Quantity" from "Order Details" where "OrderID" > 3
      expect: { UnitPrice: 5.25, Quantity: 2 }

  - name: an unknown product undoes the whole order
    query: place-order
    params: { customerId: C0002, employeeId: 1, lines: [{ ProductID: 99, Quantity: 1 }] }
    error: conflict
    then: { sql: select count(*) from "Orders", expect: 3 }
