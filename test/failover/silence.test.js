// Connections and servers that stop answering.
import t from 'tap';
import { addressFor } from '../support/address.js';
import { onDatabases } from '../support/databases.js';
import { bearer, file, folderWith, isProblem, SECRET, serve } from '../support/gateway.js';
import { eventually } from '../support/ports.js';
import { proxyFor } from '../support/proxy.js';

const FILES = {
  'one.sql': '-- @returns value\nselect 1',
  'hasty.sql': '-- @timeout 200ms\n-- @returns value\nselect 1',
  'endless.sql': 'select 1 as n from pg_sleep(600)',
  'add.sql': file('declare @n int', 'insert into log (n) values (@n)'),
};
const PATIENT = { poolWaitMs: 120_000, queryTimeoutMs: 120_000 };
const times = (count, request) => Promise.all(Array.from({ length: count }, request));

function tenancy(t, urls, more) {
  const text = Object.entries(urls).map(([name, url]) => `${name}: ${url}\n`);
  const tenantsFile = `${folderWith(t, { 'tenants.yaml': text.join('') })}/tenants.yaml`;
  return { ...PATIENT, jwtSecret: SECRET, tenantClaim: 'tid', tenantsFile, ...more };
}

/** Repeats three slow reads at once, until each has had a session of its own. */
const fillPool = (read, token) =>
  eventually(async () => new Set(await times(3, () => read('session', token))).size === 3);

await onDatabases(t, ['postgres', 'mssql'], async (t, database) => {
  await database.query('create table log (n int)');
  const id = database.kind === 'postgres' ? 'pg_backend_pid()' : '@@spid';
  const files = {
    ...FILES,
    '_pause.sql': database.sql.pause(0.05),
    '_id.sql': `-- @returns value\nselect ${id} as id`,
    'session.yaml': 'result: id\nparts: { pause: _pause, id: _id }',
  };

  for (const whose of ['the main database', 'a tenant']) {
    await t.test(`one silent connection of ${whose} retires the idle ones`, async (t) => {
      const address = await addressFor(t, database.url);
      const isTenant = whose === 'a tenant';
      const { get, call, read } = isTenant
        ? await serve(t, database, files, tenancy(t, { a: address.url }))
        : await serve(t, address, files, PATIENT);
      const token = isTenant ? await bearer({ tid: 'a' }) : {};
      await fillPool(read, token);
      address.silence();
      t.equal(address.silent(), 3);
      isProblem(t, await get('hasty', token), 504, 'timeout');
      t.strictSame(await times(3, () => call('add', { n: 1 }, token)), [1, 1, 1]);
      await eventually(() => address.silent() === 0);
    });
  }

  await t.test('so does one whose caller leaves before the deadline', async (t) => {
    const address = await addressFor(t, database.url);
    const { get, call, read, gateway } = await serve(t, address, files, PATIENT);
    await fillPool(read);
    address.silence();
    // The cancel comes on a new connection, and ends nothing, since the query never arrived.
    const caller = new AbortController();
    const abandoned = get('one', {}, caller.signal);
    await eventually(() => gateway.fleet.inUse === 1);
    caller.abort();
    await t.rejects(abandoned, { name: 'AbortError' });
    await eventually(() => address.silent() === 0);
    t.equal(await call('add', { n: 1 }), 1);
  });
});

await onDatabases(t, ['postgres'], async (t, database) => {
  const names = ['s1', 's2', 's3', 's4', 's5', 's6'];

  /** Six tenants on one server, and a healthy one. `flood` sends ten requests for each of the six. */
  async function sevenTenants(t, url, tenantConnections) {
    const urls = { ...Object.fromEntries(names.map((name) => [name, url])), healthy: database.url };
    const settings = tenancy(t, urls, { tenantConnections });
    const { get, read, gateway } = await serve(t, database, FILES, settings);
    const { tenants } = gateway.fleet;
    const arrived = ({ database: { pool } }) => pool.inUse + pool.waiting;
    const flood = async (query = 'one') => {
      const ask = async (tid) => get(query, await bearer({ tid }));
      const state = { answered: 0 };
      const replies = names.flatMap((name) => Array.from({ length: 10 }, () => ask(name)));
      state.all = Promise.all(replies.map((reply) => reply.finally(() => state.answered++)));
      await eventually(() => names.every((name) => arrived(tenants.named(name)) === 10));
      return state;
    };
    const healthy = async () => read('one', await bearer({ tid: 'healthy' }));
    return { flood, healthy, connections: tenants.connections };
  }

  for (const size of [undefined, 4, 1]) {
    const name = `logins that get no answer leave room for a healthy tenant, of ${size ?? 50}`;
    await t.test(name, async (t) => {
      const proxy = await proxyFor(t, database);
      proxy.mode = 'swallow';
      const { flood, healthy, connections } = await sevenTenants(t, proxy.url, size);
      const stuck = await flood();
      t.strictSame([await healthy(), await healthy(), stuck.answered], [1, 1, 0]);
      proxy.mode = 'refuse';
      proxy.cut();
      t.match(await stuck.all, Array(60).fill({ status: 503 }));
      t.strictSame([connections.gate.inUse, connections.count <= (size ?? 50)], [0, true]);
    });
  }

  await t.test('and so do queries that get none', async (t) => {
    const proxy = await proxyFor(t, database);
    const { flood, healthy } = await sevenTenants(t, proxy.url, 16);
    const stuck = await flood('endless');
    const sleepers = `select count(*) from pg_stat_activity where wait_event = 'PgSleep' and datname = current_database()`;
    await eventually(async () => (await database.value(sleepers)) >= 12);
    t.strictSame([await healthy(), stuck.answered], [1, 0]);
    proxy.mode = 'refuse';
    proxy.cut();
    await stuck.all;
  });

  await t.test('a login that was only slow is served in the end, within the limit', async (t) => {
    const address = await addressFor(t, database.url);
    let answer;
    address.held = new Promise((resolve) => (answer = resolve));
    const { flood, healthy, connections } = await sevenTenants(t, address.url, 2);
    const slow = await flood();
    t.equal(await healthy(), 1);
    answer();
    t.match(await slow.all, Array(60).fill({ status: 200 }));
    await eventually(() => address.connections() <= 2);
    t.strictSame([connections.gate.inUse, connections.count], [0, 2]);
  });
});
