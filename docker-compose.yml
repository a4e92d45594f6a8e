# The demo on SQL Server: docker compose up --build, then open http://127.0.0.1:3000/docs
# For trying out only: it logs in as sa, and asks callers for no token.
x-password: &password ${MSSQL_SA_PASSWORD:-Demo-only-1}
x-image: &image mcr.microsoft.com/mssql/server:2022-latest

services:
  database:
    image: *image
    environment:
      ACCEPT_EULA: 'Y'
      MSSQL_SA_PASSWORD: *password
      SQLCMDPASSWORD: *password
    healthcheck:
      test: [CMD, /opt/mssql-tools18/bin/sqlcmd, -C, -b, -U, sa, -Q, select 1]
      interval: 5s
      retries: 30

  create-database:
    image: *image
    depends_on:
      database: { condition: service_healthy }
    environment:
      SQLCMDPASSWORD: *password
    entrypoint: [/opt/mssql-tools18/bin/sqlcmd, -C, -b, -S, database, -U, sa, -Q]
    command: ["if db_id('demo') is null create database demo"]

  gateway: &gateway
    build: .
    command: [demo]
    depends_on:
      create-database: { condition: service_completed_successfully }
    environment: &settings
      DATABASE_URL: Server=database;Database=demo;User Id=sa;Password=${MSSQL_SA_PASSWORD:-Demo-only-1};TrustServerCertificate=True
      ALLOW_ANONYMOUS: 'true'
      OPERATOR_TOKEN: ${OPERATOR_TOKEN:-}
    ports: ['127.0.0.1:3000:3000']
    stop_grace_period: 40s

  # With --profile replicas. They start once the first gateway has filled the database.
  redis:
    profiles: [replicas]
    image: redis:7-alpine
    command: [redis-server, --save, '', --maxmemory, 256mb, --maxmemory-policy, allkeys-lru]

  replica-1: &replica
    <<: *gateway
    profiles: [replicas]
    depends_on:
      gateway: { condition: service_healthy }
      redis: { condition: service_started }
    environment:
      <<: *settings
      REDIS_URL: redis://redis:6379
    ports: ['127.0.0.1:3001:3000']

  replica-2:
    <<: *replica
    ports: ['127.0.0.1:3002:3000']
