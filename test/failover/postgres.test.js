// A primary and a streaming standby of this file's own. The tests run in order, and the last one
// ends the primary.
import t from 'tap';
import { keyTableDdl } from '../../dist/engine/idempotency/key-table.js';
import { addressFor } from '../support/address.js';
import { file, isProblem, serve } from '../support/gateway.js';
import { eventually } from '../support/ports.js';
import { noPostgres, startPostgres } from '../support/postgres-server.js';
import { columnOf, requireStandby, startStandby, valueOf } from '../support/standby.js';

const COUNT = '-- @returns value\nselect count(*)::int from log';
const ROLE = `-- @returns value\nselect case when pg_is_in_recovery() then 'standby' else 'primary' end`;
const INSERT = ['declare @n int', 'insert into log values (@n)'];
const READS = {
  'count.sql': COUNT,
  'fresh-count.sql': `-- @primary\n${COUNT}`,
  'kept-count.sql': `-- @cache 1m tags=[log]\n${COUNT}`,
  'role.sql': ROLE,
  'fresh-role.sql': `-- @primary\n${ROLE}`,
  'kept-role.sql': `-- @cache 1m tags=[log]\n${ROLE}`,
};
const FILES = {
  ...READS,
  'add.sql': file('-- @invalidates log', ...INSERT),
  'add-soon.sql': file('-- @timeout 500ms', ...INSERT),
  'add-checked.sql': file('-- @returns single', INSERT[0], `${INSERT[1]} returning n`),
  'read-that-writes.sql': 'select add_one()',
  'write-that-forbids.sql': `select set_config('transaction_read_only', 'on', true); delete from log`,
};
const KEYED = { idempotencyTable: 'keys' };
const key = (value) => ({ 'idempotency-key': value });
const times = (count, request) => Promise.all(Array.from({ length: count }, request));

await t.test('[postgres] with a standby', { skip: noPostgres }, async (t) => {
  const primary = await startPostgres({ fsync: false });
  t.teardown(() => primary.stop());
  await valueOf(
    primary,
    `create table log (n int); ${keyTableDdl('keys', { longText: 'text' })}
     create function add_one() returns void language sql as 'insert into log values (0)'`,
  );
  const standby = await startStandby(primary);
  t.teardown(() => standby.stop());
  const copiesOf = (n, server = primary) =>
    valueOf(server, `select count(*)::int from log where n = ${n}`);
  const withOption = (option) => `${primary.url}?options=${encodeURIComponent(`-c ${option}`)}`;

  await t.test('@primary and tagged entries show a write that the replica lacks', async (t) => {
    const { read, call } = await serve(t, primary, FILES, { databaseReadUrl: standby.url });
    const counts = () => Promise.all(['count', 'fresh-count', 'kept-count'].map((n) => read(n)));
    t.strictSame(await counts(), [0, 0, 0]);
    await valueOf(standby, 'select pg_wal_replay_pause()');
    await call('add', { n: 1 });
    t.strictSame(await counts(), [0, 1, 1]);
    t.strictSame(await counts(), [0, 1, 1], 'the entry that was kept is the fresh one');
    t.match(await read('/health'), { status: 'ok', replica: { status: 'ok' } });
    await valueOf(standby, 'select pg_wal_replay_resume()');
    await eventually(async () => (await read('count')) === 1);
  });

  await t.test('while the address leads to the standby, only plain reads use it', async (t) => {
    const address = await addressFor(t, primary.url);
    const { get, post, read } = await serve(t, address, FILES);
    // Quick reads come to share their trips, which must not get round the check.
    for (let turn = 0; turn < 20; turn++) await times(4, () => read('fresh-role'));
    address.pointTo(standby.url);
    address.cut();
    await eventually(async () => (await read('role')) === 'standby');
    isProblem(t, await post('add', { n: 2 }), 503, 'database-unavailable', {
      outcome: 'rolled-back',
    });
    for (const reply of [await get('kept-role'), ...(await times(4, () => get('fresh-role')))])
      isProblem(t, reply, 503, 'database-unavailable');
    t.match(await get('/health'), { status: 503, text: /"status":"unavailable"/ });
    t.strictSame(await times(8, () => read('role')), Array(8).fill('standby'));

    address.pointTo(primary.url);
    t.strictSame(await times(8, () => read('fresh-role')), Array(8).fill('primary'));
    t.strictSame([await read('kept-role'), (await read('/health')).status], ['primary', 'ok']);
    t.match(await times(8, () => post('add', { n: 2 })), Array(8).fill({ status: 200 }));
    t.equal(await copiesOf(2), 8);
  });

  await t.test('a gateway that started on the standby finds the primary', async (t) => {
    const address = await addressFor(t, standby.url);
    const { post, read } = await serve(t, address, FILES);
    isProblem(t, await post('add', { n: 3 }), 503, 'database-unavailable', {
      outcome: 'rolled-back',
    });
    t.equal(address.opened, 1, 'a new connection that refuses is not followed by another');
    t.match(await read('/health'), { status: 'degraded', standby: true });
    await times(8, () => read('role'));
    address.pointTo(primary.url);
    t.equal((await post('add-checked', { n: 3 })).status, 200);
    t.strictSame([await read('fresh-role'), await copiesOf(3)], ['primary', 1]);
    t.match(await read('/health'), { status: 'ok', standby: undefined });
  });

  await t.test('a gateway that only reads may be given a standby', async (t) => {
    const address = await addressFor(t, standby.url);
    const { read } = await serve(t, address, READS);
    for (const name of ['role', 'fresh-role', 'kept-role']) t.equal(await read(name), 'standby');
    t.match(await read('/health'), { status: 'ok', standby: true });
    address.pointTo(primary.url);
    await eventually(async () => (await read('fresh-role')) === 'primary');
    address.pointTo(standby.url);
    address.cut();
    await eventually(async () => (await read('fresh-role')) === 'standby');
    t.equal((await read('/health')).status, 'ok');
  });

  await t.test("a write that the query's own transaction forbids is no outage", async (t) => {
    const address = await addressFor(t, primary.url);
    const { get, post } = await serve(t, address, FILES);
    isProblem(t, await get('read-that-writes'), 500, 'query-failed');
    isProblem(t, await post('write-that-forbids'), 500, 'query-failed', { outcome: 'rolled-back' });
    t.equal(address.opened, 1);
  });

  await t.test('a primary that has been made read-only refuses with a 503', async (t) => {
    const { post, read } = await serve(t, withOption('default_transaction_read_only=on'), FILES);
    isProblem(t, await post('add', { n: 4 }), 503, 'database-unavailable', {
      outcome: 'rolled-back',
    });
    t.equal(await read('fresh-role'), 'primary');
  });

  await requireStandby(primary);
  const address = await addressFor(t, primary.url);
  const { post, read, gateway } = await serve(t, address, FILES, KEYED);
  const quiet = await serve(t, withOption('client_min_messages=error'), FILES);
  /** Sends a write, and signals its session once that waits for the standby. */
  const interrupt = async (signal, send) => {
    const reply = send();
    const sql = `select ${signal}(pid) from pg_stat_activity where wait_event = 'SyncRep'`;
    await eventually(() => valueOf(primary, sql));
    return reply;
  };
  const isUnknown = (t, reply, status, code) =>
    isProblem(t, reply, status, code, { outcome: 'unknown' });
  /** On a busy machine the deadline may pass before the commit is sent, so this tries until it is. */
  const timeOutInCommit = (n, headers) =>
    eventually(async () => {
      const reply = await post('add-soon', { n }, headers);
      return (await copiesOf(n)) > 0 && reply;
    });

  await t.test('a repeat is told that the write was stored once a standby has it', async (t) => {
    await standby.crash();
    isUnknown(t, await timeOutInCommit(10, key('a')), 504, 'timeout');
    await standby.start();
    const isSettled = ({ status }) => status !== 504;
    const repeat = await eventually(() =>
      post('add-soon', { n: 10 }, key('a')).then((reply) => isSettled(reply) && reply),
    );
    isProblem(t, repeat, 409, 'already-applied', { outcome: 'committed' });
    await eventually(async () => (await copiesOf(10, standby)) === 1);
  });

  await t.test('with the synchronous standby lost, no commit counts as stored', async (t) => {
    t.equal((await post('add', { n: 11 }, key('b'))).status, 200);
    t.equal((await quiet.post('add', { n: 12 })).status, 200);
    await gateway.idempotency.close();
    await standby.crash();

    isUnknown(t, await timeOutInCommit(20), 504, 'timeout');
    for (const [signal, send] of [
      ['pg_cancel_backend', () => post('add', { n: 21 })],
      ['pg_cancel_backend', () => post('add-checked', { n: 22 })],
      ['pg_cancel_backend', () => quiet.post('add', { n: 23 })],
      ['pg_terminate_backend', () => post('add', { n: 24 })],
    ])
      isUnknown(t, await interrupt(signal, send), 503, 'database-unavailable');

    t.equal((await read('/health')).status, 'degraded');

    isUnknown(t, await timeOutInCommit(25, key('c')), 504, 'timeout');
    isUnknown(t, await post('add-soon', { n: 25 }, key('c')), 504, 'timeout');
    t.match(await post('add', { n: 11 }, key('b')), { status: 200 }, 'a confirmed one is replayed');
    t.strictSame(
      await columnOf(primary, 'select n from log where n >= 20 order by n'),
      [20, 21, 22, 23, 24, 25],
      'although the primary shows them all',
    );
  });

  await t.test('after a promotion, what answered 200 is there, and writes go on', async (t) => {
    await primary.stop();
    await standby.start();
    address.pointTo(standby.url);
    t.equal(await read('role'), 'standby');
    isUnknown(t, await post('add', { n: 11 }, key('b')), 503, 'database-unavailable');
    await standby.promote();
    t.equal((await post('add', { n: 11 }, key('b'))).headers['idempotent-replayed'], 'true');
    await eventually(async () => (await post('add-soon', { n: 25 }, key('c'))).status === 200);
    t.equal((await read('/health')).status, 'ok');
    t.strictSame(
      await columnOf(standby, 'select n from log where n >= 10 order by n'),
      [10, 11, 12, 25],
    );
  });
});
