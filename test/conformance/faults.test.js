import { exec } from 'node:child_process';
import { setTimeout as delay } from 'node:timers/promises';
import { promisify } from 'node:util';
import t from 'tap';
import { cliServer } from '../support/cli.js';
import { createDatabase, onDatabases } from '../support/databases.js';
import { file, folderWith, poolOf } from '../support/gateway.js';
import { eventually } from '../support/ports.js';
import { noPostgres, startPostgres } from '../support/postgres-server.js';
import { proxyFor } from '../support/proxy.js';

const POOL_SIZE = 4;
/** This only ends a test that would hang. */
const MAX_TRANSFERS = 200_000;
const FILES = {
  '_debit.sql': file('declare @id int', 'insert into debits values (@id)'),
  '_credit.sql': file('declare @id int', 'insert into credits values (@id)'),
  '_check.sql': file('-- @returns single', 'declare @id int', 'select @id as id'),
  'transfer.yaml': 'parts:\n  debit: _debit\n  credit: _credit',
  'checked-transfer.yaml': 'parts:\n  debit: _debit\n  check: _check\n  credit: _credit',
  'count.sql': 'select count(*) as n from debits',
};

/**
 * A transfer that a busy machine takes past this fails with a true outcome, like any other. On
 * Babelfish, a new connection's first batch takes over a second to parse.
 */
const deadlineMs = ({ isBabelfish }) => (isBabelfish ? 6000 : 700);

/**
 * Runs transfers from several clients through each fault, and then audits the two tables. A fault
 * gets `untilReply`, which waits for the next transfer that ends with the given error code.
 */
async function survives(t, database, faultsFor) {
  // The tables have no primary key, so that a write that ran twice would show.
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
  const codes = [];
  let running = true;
  const clients = Array.from({ length: 8 }, async () => {
    while (running && outcomes.length < MAX_TRANSFERS) {
      const id = outcomes.push('pending') - 1;
      const { status, body } = await server.post(id % 2 ? 'transfer' : 'checked-transfer', { id });
      outcomes[id] =
        status === 200 ? 'acknowledged' : status >= 503 ? body.outcome : `status ${status}`;
      codes.push(body.code);
      if (id % 10 === 0) await server.get('count');
      await delay(status === 200 ? 5 : 50);
    }
  });
  const count = (outcome) => outcomes.filter((each) => each === outcome).length;
  const recovery = () => {
    const before = count('acknowledged');
    return eventually(() => count('acknowledged') > before + 40, 'transfers succeed again');
  };
  const untilReply = (code) => {
    const seen = codes.length;
    return eventually(() => codes.includes(code, seen), `a transfer fails with ${code}`);
  };
  try {
    await recovery();
    for (const fault of faultsFor(proxy)) await fault(untilReply).then(recovery);
  } finally {
    running = false;
    await Promise.all(clients);
  }

  // One statement reads both tables, since a transfer whose outcome is unknown may still commit.
  const rows = await database.query(
    "select 'debit' as side, id from debits union all select 'credit', id from credits order by 2",
  );
  const stored = (wanted) => rows.filter(({ side }) => side === wanted).map(({ id }) => id);
  const debits = stored('debit');
  const present = new Set(debits);
  t.strictSame(stored('credit'), debits, 'no transfer is half applied');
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

  await eventually(async () => (await poolOf(server)).inUse === 0);
  await eventually(async () => {
    const reads = await Promise.all(
      Array.from({ length: POOL_SIZE * 3 }, () => server.get('count')),
    );
    return reads.every(({ status }) => status === 200);
  });
  t.strictSame(
    await poolOf(server),
    { size: POOL_SIZE, inUse: 0, waiting: 0 },
    'the pool is whole',
  );
  // A connection that was given up closes a moment later. /health has one of its own.
  t.ok(await eventually(() => proxy.connections() <= POOL_SIZE + 1), 'no connection has leaked');
}

await onDatabases(t, ['postgres', 'mssql'], (t, database) =>
  t.test('transfers survive connections that are cut, refused and black-holed', (t) =>
    survives(t, database, (proxy) => {
      const cut = async () => proxy.cut();
      /** The fault lasts until a transfer has failed in its way. */
      const until = (mode, code) => async (untilReply) => {
        proxy.mode = mode;
        if (mode === 'refuse') proxy.cut();
        await untilReply(code);
        proxy.mode = 'pass';
      };
      return [
        cut,
        until('refuse', 'database-unavailable'),
        until('swallow', 'timeout'),
        until('mute', 'timeout'),
        cut,
      ];
    }),
  ),
);

await t.test(
  '[postgres] transfers survive a crash of the database',
  { skip: noPostgres },
  async (t) => {
    const server = await startPostgres({ fsync: false });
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
    t.test('transfers survive a restart of the database', (t) =>
      survives(t, database, () => [() => promisify(exec)(command)]),
    ),
  );
} else
  await t.test(
    '[mssql] transfers survive a restart of the database',
    { skip: 'NOT RUN: TEST_MSSQL_RESTART is not set' },
    () => undefined,
  );
