import Sqlite from 'better-sqlite3';
import pg from 'pg';
import { connectToSqlServer } from './databases.js';

const INT8 = 20;

const OPENERS = {
  sqlite(t, url) {
    const connection = new Sqlite(url.replace('sqlite:', ''), { readonly: true });
    t.teardown(() => connection.close());
    return async (sql) => {
      const statement = connection.prepare(sql).raw();
      return { names: statement.columns().map(({ name }) => name), rows: statement.all() };
    };
  },
  async postgres(t, url) {
    const client = new pg.Client(url);
    client.setTypeParser(INT8, Number);
    await client.connect();
    t.teardown(() => client.end());
    return async (text) => {
      const { fields, rows } = await client.query({ text, rowMode: 'array' });
      return { names: fields.map(({ name }) => (name === '?column?' ? '' : name)), rows };
    };
  },
  async mssql(t, url) {
    const pool = await connectToSqlServer(url, { arrayRowMode: true, pool: { max: 1 } });
    t.teardown(() => pool.close());
    return async (sql) => {
      const { columns, recordset } = await pool.request().query(sql);
      return { names: columns[0].map(({ name }) => name), rows: [...recordset] };
    };
  },
};

/** One connection of the plain driver. A query gives its columns' names, and its rows as arrays. */
export const plainSession = (t, { kind, url }) => OPENERS[kind](t, url);
