import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import pg from 'pg';
import { eventually } from './ports.js';

// Each `create` makes an empty database. Its `query` goes through the plain driver, so that what a
// test sets up or finds stored does not depend on the code under test. Its `begin` runs a write and
// keeps the transaction open, to hold other writes up, and resolves to the function that rolls back.

function sqlite() {
  const folder = mkdtempSync(join(tmpdir(), 'query-gateway-test-'));
  const connection = new Sqlite(join(folder, 'test.db'));
  connection.pragma('journal_mode = wal');
  return {
    url: `sqlite:${join(folder, 'test.db')}`,
    query: async (sql) =>
      /^\s*select/i.test(sql) ? connection.prepare(sql).all() : void connection.exec(sql),
    async begin(sql) {
      connection.exec(`begin; ${sql}`);
      return async () => void connection.exec('rollback');
    },
    async drop() {
      connection.close();
      rmSync(folder, { recursive: true });
    },
  };
}

function withDatabase(url, name) {
  return Object.assign(new URL(url), { pathname: `/${name}` }).href;
}

async function postgres(serverUrl, name) {
  const query = async (url, sql) => {
    const client = new pg.Client(url);
    await client.connect();
    return client
      .query(sql)
      .then((result) => result.rows)
      .finally(() => client.end());
  };
  await query(serverUrl, `create database ${name}`);
  const url = withDatabase(serverUrl, name);
  return {
    url,
    query: (sql) => query(url, sql),
    async begin(sql) {
      const client = new pg.Client(url);
      await client.connect();
      await client.query(`begin; ${sql}`);
      return () => client.end();
    },
    drop: () => query(serverUrl, `drop database ${name} with (force)`),
  };
}

/** Connects with the plain driver. It is slow to load, so only tests that use it do so. */
export async function connectToSqlServer(url, options) {
  const { default: mssql } = await import('mssql');
  const { readSettings } = await import('../../dist/databases/mssql/settings.js');
  const patience = { connectionTimeout: 120_000, requestTimeout: 120_000 };
  return new mssql.ConnectionPool({
    ...readSettings(url).config,
    ...patience,
    ...options,
  }).connect();
}

async function sqlServer(serverUrl, name) {
  const query = async (url, sql) => {
    const pool = await connectToSqlServer(url);
    try {
      let rows;
      for (const batch of sql.split(/^\s*go\s*$/im))
        rows = (await pool.request().batch(batch)).recordset;
      return rows;
    } finally {
      await pool.close();
    }
  };
  // Babelfish refuses to create or drop two databases at once.
  const administer = (sql) => eventually(() => query(serverUrl, sql).then(() => true), sql);
  await administer(`create database ${name}`);
  const url = withDatabase(serverUrl, name);
  const [{ version }] = await query(url, 'select @@version as version');
  return {
    url,
    isBabelfish: version.includes('Babelfish'),
    query: (sql) => query(url, sql),
    async begin(sql) {
      const pool = await connectToSqlServer(url);
      const transaction = await pool.transaction().begin();
      await transaction.request().batch(sql);
      return () => transaction.rollback().finally(() => pool.close());
    },
    drop: () => administer(`drop database ${name}`),
  };
}

/** The SQL that differs between the databases, for tests that are otherwise the same. */
export const KINDS = {
  sqlite: {
    create: sqlite,
    sql: {
      text: 'nvarchar',
      flag: 'boolean',
      moment: 'datetime',
      bytes: 'blob',
      uuid: 'uuid',
      identity: 'integer primary key',
      top: (count, rest) => `select ${rest} limit ${count}`,
      // SQLite cannot sleep, so it counts.
      pause: (seconds) =>
        `with recursive n(i) as (select 1 union all select i + 1 from n where i < ${seconds * 5e6}) select count(*) as n from n`,
      repeat: (count) => `printf('%.*c', ${count}, 'x')`,
    },
  },
  postgres: {
    variable: 'TEST_POSTGRES_URL',
    create: postgres,
    sql: {
      text: 'varchar',
      flag: 'boolean',
      moment: 'timestamp',
      bytes: 'bytea',
      uuid: 'uuid',
      identity: 'int generated always as identity primary key',
      top: (count, rest) => `select ${rest} limit ${count}`,
      pause: (seconds) => `select count(*) as n from pg_sleep(${seconds})`,
      repeat: (count) => `repeat('x', ${count})`,
    },
  },
  mssql: {
    variable: 'TEST_MSSQL_URL',
    create: sqlServer,
    sql: {
      text: 'nvarchar',
      flag: 'bit',
      moment: 'datetime2',
      bytes: 'varbinary(100)',
      uuid: 'uniqueidentifier',
      identity: 'int identity primary key',
      top: (count, rest) => `select top ${count} ${rest}`,
      pause: (seconds) =>
        `waitfor delay '00:00:${seconds.toFixed(3).padStart(6, '0')}'; select 1 as n`,
      repeat: (count) => `replicate(cast('x' as varchar(max)), ${count})`,
    },
  },
};

export async function createDatabase(kind, serverUrl = process.env[KINDS[kind].variable]) {
  const { create, sql } = KINDS[kind];
  const database = await create(serverUrl, `gateway_test_${randomBytes(6).toString('hex')}`);
  const value = async (text) => Object.values((await database.query(text))[0])[0];
  // Babelfish has no waitfor, and holds its locks until a cancelled query ends by itself.
  const pause = database.isBabelfish ? KINDS.postgres.sql.pause : sql.pause;
  const endless = pause(database.isBabelfish ? 15 : 59);
  return { kind, sql: { ...sql, pause, endless }, value, ...database };
}

/** Creates one more database, runs `sql` on it, and drops it when the test ends. */
export async function databaseFor(t, kind, sql) {
  const database = await createDatabase(kind);
  t.teardown(() => database.drop());
  if (sql) await database.query(sql);
  return database;
}

export function skipReason(kind) {
  const { variable } = KINDS[kind];
  return variable && !process.env[variable] ? `NOT RUN: ${variable} is not set` : false;
}

/** Runs a suite once on a new, empty database of each kind. */
export async function onDatabases(t, kinds, suite) {
  for (const kind of kinds) {
    await t.test(`[${kind}]`, { skip: skipReason(kind) }, async (t) => {
      const database = await createDatabase(kind);
      t.teardown(() => database.drop());
      await suite(t, database);
    });
  }
}

export const onEveryDatabase = (t, suite) => onDatabases(t, Object.keys(KINDS), suite);
