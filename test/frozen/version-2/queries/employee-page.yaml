# yaml-language-server: $schema=../schema/composition.schema.json
description: Everything that the employee page shows, in one round trip.
parts:
  employee: employees/get
  manager: employees/_manager
  orders: orders/by-employee
  topProducts: products/top-by-employee
