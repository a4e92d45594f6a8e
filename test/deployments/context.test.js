import { readFileSync } from 'node:fs';
import t from 'tap';
import { keyTableDdl } from '../../dist/engine/idempotency/key-table.js';
import { validate } from '../../dist/inspect/validate.js';
import { ROOT } from '../support/cli.js';
import { databaseFor, onDatabases, onEveryDatabase } from '../support/databases.js';
import { bearer, file, folderWith, isProblem, SECRET, serve } from '../support/gateway.js';
import { pgBouncerFor } from '../support/pgbouncer.js';
import { eventually } from '../support/ports.js';
import { missing } from '../support/programs.js';
import { proxyFor } from '../support/proxy.js';
import { randomFrom, scaled, SEED } from '../support/random.js';

const SETTINGS = { jwtSecret: SECRET, sessionContext: 'tenant=org.id, user=sub', poolSize: 2 };
const READS = {
  sqlite: (name) => `session_context('${name}')`,
  postgres: (name) => `nullif(current_setting('app.${name}', true), '')`,
  mssql: (name) => `session_context(N'${name}')`,
};

await onEveryDatabase(t, async (t, database) => {
  const { kind, sql } = database;
  const home = (name) =>
    `create table home (name varchar(9)); insert into home values ('${name}'); create table log (n int primary key)`;
  await database.query(home('main'));
  const who = `select ${READS[kind]('tenant')} as tenant, ${READS[kind]('user')} as who, name from home`;
  const files = {
    'who.sql': `-- @public\n-- @returns single\n${who}`,
    'all.sql': `-- @export\n${who}`,
    'kept.sql': `-- @public\n-- @returns single\n-- @cache 1m tags=[log]\n${who}`,
    '_log.sql': file('-- @invalidates log', 'declare @n int', 'insert into log values (@n)'),
    'write.yaml': 'public: true\nresult: who\nparts: { _log: _log, who: who }',
    'slow.sql': `-- @public\n-- @timeout 30ms\n${sql.pause(1)}`,
    'broken.sql': '-- @public\nselect nothing from home',
  };

  await t.test('each request gives the database its own claims, or NULL', async (t) => {
    const { read, call, get } = await serve(t, database, files, SETTINGS);
    const token = await bearer({ org: { id: 7 }, sub: "Zoë'; --" });
    const seen = { tenant: '7', who: "Zoë'; --", name: 'main' };
    t.strictSame(await read('who', token), seen);
    t.strictSame(await read('who'), { tenant: null, who: null, name: 'main' });
    t.strictSame(await call('write', { n: -1 }, token), seen);
    t.strictSame(JSON.parse((await get('all.ndjson', token)).text), seen);
    t.strictSame(await read('who', await bearer({ org: { id: ['a'] } })), {
      tenant: '["a"]',
      who: null,
      name: 'main',
    });
    isProblem(t, await get('who', { authorization: 'Bearer x' }), 401, 'unauthorized');
    const withOrg = (id) => bearer({ org: { id } });
    isProblem(t, await get('who', await withOrg('x'.repeat(4001))), 403, 'forbidden');
    t.has(await read('who', await withOrg(2 ** 60)), { tenant: JSON.stringify(2 ** 60) });
  });

  if (kind !== 'sqlite')
    await t.test('context and a key cost no trip', async (t) => {
      const proxy = await proxyFor(t, database);
      const settings = { ...SETTINGS, idempotencyTable: 'gateway_keys' };
      const { read, gateway } = await serve(
        t,
        proxy.url,
        { ...files, 'add.sql': files['_log.sql'] },
        settings,
      );
      await database.query(keyTableDdl('gateway_keys', gateway.database.dialect));
      const token = await bearer({ sub: 'a' });
      const trips = [];
      for (let n = -5; n < -1; n++) {
        proxy.reset();
        await read('who', token);
        const forRead = proxy.trips;
        await gateway.execute({
          runnable: gateway.api.find('add'),
          parameters: () => ({ entries: [['n', n]] }),
          claims: { sub: 'a' },
          idempotencyKey: String(n),
        });
        const atAnswer = proxy.trips;
        await gateway.idempotency.close();
        trips.push([forRead, atAnswer - forRead, proxy.trips - atAnswer]);
      }
      t.strictSame(
        trips.at(-1),
        [1, 1, 1],
        'a read, a write, and after its answer the saving of its reply',
      );
    });

  await t.test(
    "under load, with cancels and failures, no caller sees another's context, tenant or reply",
    async (t) => {
      const tenants = {
        a: await databaseFor(t, kind, home('a')),
        b: await databaseFor(t, kind, home('b')),
      };
      const folder = folderWith(t, {
        'tenants.yaml': Object.entries(tenants)
          .map(([name, { url }]) => `${name}: ${url}\n`)
          .join(''),
      });
      const tenancy = {
        tenantClaim: 'org.id',
        tenantsFile: `${folder}/tenants.yaml`,
        tenantConnections: 2,
        poolWaitMs: 60_000,
      };
      const { get, post } = await serve(t, database, files, { ...SETTINGS, ...tenancy });
      const callers = [[undefined, { tenant: null, who: null, name: 'main' }]];
      for (const [id, sub] of [
        ['a', 'ada'],
        ['a', 'bo'],
        ['a', undefined],
        ['b', 'ada'],
      ])
        callers.push([
          await bearer({ org: { id }, sub }),
          { tenant: id, who: sub ?? null, name: id },
        ]);
      const { pick, below } = randomFrom(SEED);
      const wrong = [];
      let right = 0;
      const work = async () => {
        for (let turn = 0; turn < scaled(25); turn++) {
          const [token, own] = pick(callers);
          const name =
            below(25) === 0 ? 'slow' : pick(['who', 'who', 'kept', 'kept', 'write', 'broken']);
          const signal = below(10) === 0 ? AbortSignal.timeout(below(5)) : undefined;
          const reply = await (
            name === 'write' ? post(name, { n: below(12) }, token) : get(name, token, signal)
          ).catch(() => undefined);
          if (reply?.status !== 200 || name === 'slow') continue;
          if (reply.text === JSON.stringify(own)) right++;
          else wrong.push([name, own, reply.text]);
        }
      };
      await Promise.all(Array.from({ length: 8 }, work));
      t.strictSame(wrong, []);
      t.ok(right > scaled(90), `${right} replies were checked`);
    },
  );
});

await onDatabases(t, ['postgres'], async (t, database) => {
  const login = new URL(database.url);
  const role = (login.username = login.password = `${login.pathname.slice(1)}_app`);
  const policy = /```sql\n(-- PostgreSQL\n[^]*?)```/.exec(
    readFileSync(`${ROOT}docs/deployments.md`, 'utf8'),
  )[1];
  await database.query(`
    create table orders (id int, tenant_id int);
    insert into orders values (1, 1), (2, 2), (3, 2);
    ${policy}
    create role ${role} login password '${role}';
    grant select, insert on orders to ${role}`);
  t.teardown(() => database.query(`drop owned by ${role}; drop role ${role}`));
  const files = {
    'ids.sql': '-- @public\n-- @returns values\nselect id from orders order by id',
    'add.sql': file('declare @tenant int = 1', 'insert into orders values (9, @tenant)'),
  };
  for (const [name, urlFor, skip] of [
    ['directly', () => login.href],
    ['through PgBouncer', (t) => pgBouncerFor(t, login.href), missing('pgbouncer')],
  ]) {
    await t.test(
      `with the policy of the docs, each sees only their own rows ${name}`,
      { skip },
      async (t) => {
        const { read, post, gateway } = await serve(t, await urlFor(t), files, {
          ...SETTINGS,
          poolSize: 4,
        });
        await eventually(() => read('/health'));
        const callers = [
          [undefined, []],
          [await bearer({ org: { id: 1 } }), [1]],
          [await bearer({ org: { id: 2 } }), [2, 3]],
        ];
        const all = Array.from({ length: 150 }, (_, at) => callers[at % 3]);
        t.strictSame(
          await Promise.all(all.map(([token]) => read('ids', token))),
          all.map(([, ids]) => ids),
        );
        isProblem(t, await post('add', { tenant: 2 }, callers[1][0]), 403, 'forbidden', {
          outcome: 'rolled-back',
        });
        t.match((await validate(gateway)).queries[0], {
          ok: true,
          warnings: [/a policy refuses it/],
        });
      },
    );
  }
});
