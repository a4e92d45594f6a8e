name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        node: [20, 22, 24]
    services:
      mssql:
        image: mcr.microsoft.com/mssql/server:2022-latest
        env:
          ACCEPT_EULA: 'Y'
          MSSQL_SA_PASSWORD: Test-only-1
        ports: ['1433:1433']
        options: >-
          --health-cmd "/opt/mssql-tools18/bin/sqlcmd -C -b -U sa -P Test-only-1 -Q 'select 1'"
          --health-interval 5s
          --health-retries 30
    env:
      TEST_MSSQL_URL: mssql://sa:Test-only-1@127.0.0.1:1433/master?encrypt=false
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: ${{ matrix.node }}
          cache: npm
      - run: sudo apt-get update && sudo apt-get install -y postgresql pgbouncer redis-server
      - run: bash .ci/run
      - name: Restart SQL Server under load
        run: npm test -- test/conformance/faults.test.js
        env:
          TEST_MSSQL_RESTART: docker restart ${{ job.services.mssql.id }}

  image:
    runs-on: ubuntu-latest
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4
      - run: docker compose up --build --detach gateway
      - run: curl --fail --retry 30 --retry-delay 2 --retry-all-errors 'http://127.0.0.1:3000/queries/employee-page?employeeId=3'
