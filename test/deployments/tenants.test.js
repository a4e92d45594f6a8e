import t from 'tap';
import { cli } from '../support/cli.js';
import { databaseFor, onDatabases, onEveryDatabase } from '../support/databases.js';
import {
  bearer,
  file,
  folderWith,
  isProblem,
  SECRET,
  serve,
  writeFiles,
} from '../support/gateway.js';
import { eventually } from '../support/ports.js';
import { proxyFor } from '../support/proxy.js';

const home = (name) => `create table home (name varchar(9)); insert into home values ('${name}')`;
const NAME = '-- @public\n-- @returns value\nselect name from home';
const FILES = {
  'name.sql': NAME,
  'kept.sql': `-- @cache 1m\n${NAME}`,
  'rename.sql': file("declare @name varchar(9) = 'x'", 'update home set name = @name'),
};
const as = (tid) => bearer({ tid });

function tenancy(t, text, more) {
  const folder = folderWith(t, { 'tenants.yaml': text });
  return {
    folder,
    settings: {
      jwtSecret: SECRET,
      tenantClaim: 'tid',
      tenantsFile: `${folder}/tenants.yaml`,
      ...more,
    },
  };
}

await onEveryDatabase(t, async (t, main) => {
  await main.query(home('main'));
  const [a, b, empty] = [
    await databaseFor(t, main.kind, home('a')),
    await databaseFor(t, main.kind, home('b')),
    await databaseFor(t, main.kind),
  ];
  process.env.TEST_TENANT_URL = b.url;
  const text = `acme: ${a.url}\n42: \${TEST_TENANT_URL}\n007: ${empty.url}\n`;
  const { folder, settings } = tenancy(t, text, { operatorToken: 'op' });
  const { read, get, call, logs } = await serve(t, main, FILES, settings);

  await t.test('a claim picks the database, and is only ever a key', async (t) => {
    t.strictSame(
      [await read('name', await as('acme')), await read('name', await as(42)), await read('name')],
      ['a', 'b', 'main'],
    );
    for (const tid of ['ACME', 7, undefined, ['acme'], a.url, '__proto__'])
      isProblem(t, await get('name', await as(tid)), 403, 'forbidden');
    await call('rename', { name: 'b2' }, await as('42'));
    t.strictSame(
      [await a.value('select name from home'), await b.value('select name from home')],
      ['a', 'b2'],
    );
  });

  await t.test('validate runs on one tenant or on all', async (t) => {
    const env = {
      DATABASE_URL: main.url,
      TENANT_CLAIM: 'tid',
      TENANTS_FILE: settings.tenantsFile,
      TEST_TENANT_URL: b.url,
    };
    const validate = (...flags) =>
      cli(['validate', '--queries', folderWith(t, { 'name.sql': NAME }), ...flags], { env });
    t.match(await validate('--tenant', 'acme'), { status: 0 });
    t.match(await validate('--all-tenants'), {
      status: 1,
      stdout: /2 passed, 1 failed: name of 007/,
    });
    t.match(await validate('--tenant', 'acne'), { status: 2, stderr: /Did you mean acme/ });
    t.equal((await get('/validate?tenant=007', { authorization: 'Bearer op' })).status, 503);
    t.match(await eventually(() => read('/health')), { status: 'ok', tenants: { count: 3 } });
  });

  await t.test('the file is read again when it changes, unless it is broken', async (t) => {
    const acme = await as('acme');
    t.equal(await read('kept', acme), 'a');
    writeFiles(folder, { 'tenants.yaml': 'acme: [' });
    await eventually(() => logs.some(({ msg }) => /still being served/.test(msg)));
    t.equal(await read('name', acme), 'a');
    writeFiles(folder, { 'tenants.yaml': `acme: ${b.url}` });
    await eventually(async () => (await read('name', acme)) === 'b2');
    t.equal(await read('kept', acme), 'b2');
    isProblem(t, await get('name', await as(42)), 403, 'forbidden');
  });
});

await onDatabases(t, ['postgres', 'mssql'], async (t, database) => {
  await database.query(home('main'));
  const [proxy, silent] = [await proxyFor(t, database), await proxyFor(t, database)];
  const names = Array.from({ length: 12 }, (_, at) => `t${at}`);
  const text = `${names.map((name) => `${name}: ${proxy.url}\n`).join('')}silent: ${silent.url}`;
  const { settings } = tenancy(t, text, {
    tenantConnections: 4,
    tenantIdleMs: 1500,
    poolWaitMs: 120_000,
  });
  const { read, get, gateway } = await serve(t, database, FILES, settings);
  const { connections } = gateway.fleet.tenants;

  await t.test(
    'all tenants share a few connections, of which a silent one takes only its part',
    async (t) => {
      silent.mode = 'swallow';
      const token = await as('silent');
      const stuck = Array.from({ length: 6 }, () => get('name', token));
      await eventually(() => silent.opened === 2);
      let most = 0;
      const ask = async (name) => {
        const reply = await read('name', await as(name));
        most = Math.max(most, connections.count);
        return reply;
      };
      t.strictSame(new Set(await Promise.all([...names, ...names].map(ask))), new Set(['main']));
      t.strictSame([most, silent.opened], [4, 2]);
      await eventually(() => proxy.connections() <= 2);
      silent.mode = 'refuse';
      silent.cut();
      for (const reply of await Promise.all(stuck)) t.equal(reply.status, 503);
    },
  );

  await t.test('idle ones are closed', async (t) => {
    await eventually(() => proxy.connections() === 0 && connections.count === 0);
    t.equal(await read('name', await as('t0')), 'main');
  });
});

await onDatabases(t, ['sqlite'], async (t, main) => {
  const names = Array.from({ length: 20 }, (_, at) => `t${at}`);
  const own = [];
  for (const name of names) own.push(await databaseFor(t, 'sqlite', home(name)));
  const text = names.map((name, at) => `${name}: ${own[at].url}\n`).join('');
  const { settings } = tenancy(t, text, { tenantConnections: 4, poolWaitMs: 120_000 });
  const files = { ...FILES, 'slow.sql': `-- @timeout 55s\n${main.sql.endless}` };
  const { read, call, get, gateway } = await serve(t, main, files, settings);
  const tokens = await Promise.all(names.map(as));

  await t.test('a few processes take turns on many files, and never mix them up', async (t) => {
    const turn = async (token, at) => {
      const before = await read('name', token);
      await call('rename', { name: `n${at}` }, token);
      return [before, await read('name', token), await own[at].value('select name from home')];
    };
    t.strictSame(
      await Promise.all(tokens.map(turn)),
      names.map((name, at) => [name, `n${at}`, `n${at}`]),
    );
    t.ok(gateway.database.driver.tenantProcesses.alive.size <= 4);
  });

  await t.test("one tenant's slow queries hold up no other", async (t) => {
    let hasEnded = false;
    const caller = new AbortController();
    const slow = Promise.allSettled(
      [1, 2].map(() => get('slow', tokens[0], caller.signal).finally(() => (hasEnded = true))),
    );
    await eventually(() => gateway.fleet.inUse === 2);
    t.strictSame([await read('name', tokens[1]), hasEnded], ['n1', false]);
    caller.abort();
    t.match(await slow, Array(2).fill({ reason: { name: 'AbortError' } }));
    await eventually(() => gateway.fleet.inUse === 0);
    t.equal(await read('name', tokens[0]), 'n0');
  });
});
