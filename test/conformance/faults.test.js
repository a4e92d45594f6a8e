import { exec } from 'node:child_process';
import { setTimeout as delay } from 'node:timers/promises';
import { promisify } from 'node:util';
import t from 'tap';
import { cliServer } from '../support/cli.js';
import { createDatabase, onDatabases } from '../support/databases.js';
import { file, folderWith } from '../support/gateway.js';
import { eventually } from '../support/ports.js';
import { noPostgres, startPostgres } from '../support/postgres-server.js';
import { proxyFor } from '../support/proxy.js';

const POOL_SIZE = 4;
const MAX_TRANSFERS = 20_000;
const FILES = {
  '_debit.sql': file('declare @id int', 'insert into debits values (@id)'),
  '_credit.sql': file('declare @id int', 'insert into credits values (@id)'),
  '_check.sql': file('-- @returns single', 'declare @id int', 'select @id as id'),
  'transfer.yaml': 'parts:\n  debit: _debit\n  credit: _credit',
  'checked-transfer.yaml': 'parts:\n  debit: _debit\n  check: _check\n  credit: _credit',
  'count.sql': 'select count(*) as n from debits',
};

/** On Babelfish, a new connection's first batch takes over a second to parse. */
const deadlineMs = ({ isBabelfish }) => (isBabelfish ? 6000 : 700);

/** Runs transfers from several clients through each fault, and then audits the two tables. */
async function survives(t, database, faultsFor) {
  // No keys, so that a write that ran twice would show.
  await database.query('create table debits (id int); create table credits (id int)');
  const proxy = await proxyFor(t, database);
  const env = {
    DATABASE_URL: proxy.url,
    QUERIES_DIR: folderWith(t, FILES),
    POOL_SIZE,
    POOL_WAIT_MS: 1000,
    QUERY_TIMEOUT_MS: deadlineMs(database),
  };
  const server = await cliServer(t, ['serve'], { env });
  const outcomes = [];
  let running = true;
  const clients = Array.from({ length: 8 }, async () => {
    while (running && outcomes.length < MAX_TRANSFERS) {
      const id = outcomes.push('pending') - 1;
      const { status, body } = await server.post(id % 2 ? 'transfer' : 'checked-transfer', { id });
      outcomes[id] =
        status === 200 ? 'acknowledged' : status >= 503 ? body.outcome : `status ${status}`;
      if (id % 10 === 0) await server.get('count');
      await delay(status === 200 ? 5 : 50);
    }
  });
  const count = (outcome) => outcomes.filter((each) => each === outcome).length;
  const recovery = () => {
    const before = count('acknowledged');
    return eventually(() => count('acknowledged') > before + 40, 'transfers succeed again');
  };
  try {
    await recovery();
    for (const fault of faultsFor(proxy)) await fault().then(recovery);
  } finally {
    running = false;
    await Promise.all(clients);
  }

  const stored = async (table) =>
    (await database.query(`select id from ${table} order by id`)).map(({ id }) => id);
  const debits = await stored('debits');
  const present = new Set(debits);
  t.strictSame(await stored('credits'), debits, 'no transfer is half applied');
  t.equal(present.size, debits.length, 'none is applied twice');
  const isTrue = (outcome, id) =>
    outcome === 'unknown' ||
    (present.has(id) ? /^(acknowledged|committed)$/.test(outcome) : outcome === 'rolled-back');
  t.strictSame(
    [...outcomes.entries()].filter(([id, outcome]) => !isTrue(outcome, id)),
    [],
    'every outcome is true',
  );
  t.ok(count('unknown') + count('rolled-back') > 0, 'the faults were felt');

  await eventually(async () => (await server.read('/health')).pool.inUse === 0);
  await eventually(async () => {
    const reads = await Promise.all(
      Array.from({ length: POOL_SIZE * 3 }, () => server.get('count')),
    );
    return reads.every(({ status }) => status === 200);
  });
  t.strictSame(
    (await server.read('/health')).pool,
    { size: POOL_SIZE, inUse: 0, waiting: 0 },
    'the pool is whole',
  );
  t.ok(proxy.connections() <= POOL_SIZE + 1, 'no connection has leaked');
}

await onDatabases(t, ['postgres', 'mssql'], (t, database) =>
  t.test(
    'transfers survive connections that are cut, refused and black-holed',
    { timeout: 200_000 },
    (t) =>
      survives(t, database, (proxy) => {
        const during = (mode, ms) => async () => {
          proxy.mode = mode;
          if (mode === 'refuse') proxy.cut();
          await delay(ms);
          proxy.mode = 'pass';
        };
        return [
          during('refuse', 0),
          during('refuse', 300),
          during('swallow', deadlineMs(database) + 300),
          during('mute', deadlineMs(database) + 300),
          during('refuse', 0),
        ];
      }),
  ),
);

await t.test(
  '[postgres] transfers survive a crash of the database',
  { skip: noPostgres, timeout: 200_000 },
  async (t) => {
    const server = await startPostgres();
    t.teardown(() => server.stop());
    await survives(t, await createDatabase('postgres', server.url), () => [
      server.restart,
      server.restart,
    ]);
  },
);

// A restart would break every other suite, so this one runs only when it is asked for.
const command = process.env.TEST_MSSQL_RESTART;
if (command) {
  await onDatabases(t, ['mssql'], (t, database) =>
    t.test('transfers survive a restart of the database', { timeout: 200_000 }, (t) =>
      survives(t, database, () => [() => promisify(exec)(command)]),
    ),
  );
} else
  await t.test(
    '[mssql] transfers survive a restart of the database',
    { skip: 'NOT RUN: TEST_MSSQL_RESTART is not set' },
    () => undefined,
  );
