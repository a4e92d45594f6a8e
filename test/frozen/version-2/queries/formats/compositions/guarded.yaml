role: [admin, auditor]
params:
  employeeId: { claim: employee.id }
  greeting: { type: nvarchar(10), default: Hello }
parts:
  _me: employees/get
project: ./guarded.ts
