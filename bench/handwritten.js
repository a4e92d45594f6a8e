// The service that a team would write by hand, in one of three styles, with no validation.
// Usage: handwritten.js KIND URL STYLE PORT POOL_SIZE. With JWT_SECRET, it checks tokens and logs requests.
import Sqlite from 'better-sqlite3';
import Fastify, { LogController } from 'fastify';
import { jwtVerify } from 'jose';
import mssql from 'mssql';
import pg from 'pg';
import postgres from 'postgres';
import { readSettings } from '../dist/databases/mssql/settings.js';
import { KINDS } from '../test/support/databases.js';
import { assemble, queriesFor, WORKLOADS } from './workloads.js';

const [kind, url, style, port, poolSize] = process.argv.slice(2);
const queries = queriesFor(KINDS[kind].sql);
const max = Number(poolSize);
const perQuery = (make) =>
  Object.fromEntries(Object.entries(queries).map(([name, { sql }]) => [name, make(sql)]));

async function oneByOne(parts, run) {
  const results = [];
  for (const part of parts) results.push(await run(part));
  return results;
}

const inStyle = (parts, run) =>
  style === 'parallel' ? Promise.all(parts.map(run)) : oneByOne(parts, run);

// Each gives a function from a workload and an id to the rows of each part.
const DRIVERS = {
  sqlite() {
    const database = new Sqlite(url.slice('sqlite:'.length));
    database.pragma('synchronous = full');
    const statements = perQuery((sql) => database.prepare(sql));
    const run = (parts, id) =>
      parts.map((part) => statements[part][statements[part].reader ? 'all' : 'run']({ id }));
    const { immediate } = database.transaction(run);
    return ({ parts, writes }, id) => (writes ? immediate : run)(parts, id);
  },

  postgres() {
    const texts = perQuery((sql) => sql.replace('@id', '$1'));
    if (style === 'hand-batched') {
      const sql = postgres(url, { max });
      const templates = perQuery((text) =>
        Object.assign(text.split('@id'), { raw: text.split('@id') }),
      );
      return ({ parts }, id) => sql.batch(parts.map((part) => sql(templates[part], id)));
    }
    const pool = new pg.Pool({ connectionString: url, max });
    const on = (client, id) => async (name) =>
      (await client.query({ name, text: texts[name], values: [id] })).rows;
    return async ({ parts, writes }, id) => {
      if (!writes) return inStyle(parts, on(pool, id));
      const client = await pool.connect();
      await client.query('begin');
      const results = await oneByOne(parts, on(client, id));
      await client.query('commit');
      client.release();
      return results;
    };
  },

  async mssql() {
    // Without 'socket', the pool's probe would double every contender's trips.
    const pool = await new mssql.ConnectionPool({
      ...readSettings(url).config,
      pool: { max, idleTimeoutMillis: 600_000 },
      validateConnection: 'socket',
    }).connect();
    const send = (parent, id, sql) => parent.request().input('id', mssql.Int, id).query(sql);
    const on = (parent, id) => async (name) =>
      (await send(parent, id, queries[name].sql)).recordset;
    return async ({ parts, writes }, id) => {
      if (style === 'hand-batched') {
        const batch = parts.map((part) => queries[part].sql).join(';\n');
        const { recordsets } = await send(
          pool,
          id,
          writes ? `set xact_abort on; begin tran; ${batch}; commit` : batch,
        );
        return parts.map((part) => (queries[part].shape === 'none' ? [] : recordsets.shift()));
      }
      if (!writes) return inStyle(parts, on(pool, id));
      const transaction = await pool.transaction().begin();
      const results = await oneByOne(parts, on(transaction, id));
      await transaction.commit();
      return results;
    };
  },
};

const run = await DRIVERS[kind]();

async function inChain({ parts, takes }, id) {
  const results = [];
  for (const part of parts)
    results.push(...(await run({ parts: [part] }, results.at(-1)?.[0][takes[part]] ?? id)));
  return results;
}

const { JWT_SECRET, JWT_ISSUER: issuer, JWT_AUDIENCE: audience } = process.env;
const secret = new TextEncoder().encode(JWT_SECRET);
const guards = {
  onRequest: async ({ headers }) =>
    void (await jwtVerify(headers.authorization.slice('Bearer '.length), secret, {
      issuer,
      audience,
    })),
  onResponse: async ({ log, method, url: path }, { statusCode: status, elapsedTime: ms }) =>
    log.info({ method, path, status, ms }, 'request'),
};

const app = Fastify({
  logger: { level: JWT_SECRET ? 'info' : 'warn' },
  // One line for each request, as the gateway writes.
  logController: new LogController({ disableRequestLogging: true }),
});
for (const [name, workload] of Object.entries(WORKLOADS)) {
  const answer = workload.takes ? inChain : run;
  app.route({
    method: workload.writes ? 'POST' : 'GET',
    url: `/queries/w/${name}`,
    ...(JWT_SECRET && guards),
    handler: async ({ body, query }) =>
      assemble(workload, queries, await answer(workload, Number((body ?? query).id))),
  });
}
app.get('/health', () => 'ok');
await app.listen({ host: '127.0.0.1', port: Number(port) });
