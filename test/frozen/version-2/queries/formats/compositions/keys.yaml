description: Most of what a composition can have.
public: true
primary: true
tool: true
timeout: 20s
cache: 10m tags=[orders]
route: GET /formats/overview/{who}
params:
  who: { description: The employee's key., min: 1, max: 8, sample: 3 }
  word: { enum: [tea, jam], default: tea, pattern: '^[a-z]+$' }
  country: { optional: true }
parts:
  _me: { query: employees/get, with: { employeeId: $who } }
  word: { query: formats/compositions/_echo, with: { text: $word } }
  dollars: { query: formats/compositions/_echo, with: { text: $$5 } }
  name: { query: formats/compositions/_echo, with: { text: $_me.LastName } }
  customers: { query: customers/list, returns: count }
  dear:
    query: formats/annotations/everything
    with: { employeeId: $_me.EmployeeID, Freight.gte: 100, pageSize: 2 }
    orderBy: -Freight, OrderID
