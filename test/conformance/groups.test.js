// Reads that share a trip get the replies that they would get alone.
import t from 'tap';
import { Groups } from '../../dist/databases/groups.js';
import { onDatabases } from '../support/databases.js';
import { bearer, file, isProblem, SECRET, serve } from '../support/gateway.js';
import { eventually } from '../support/ports.js';
import { randomFrom, scaled, SEED } from '../support/random.js';
import { createShop } from '../support/shop.js';

await t.test('a read is judged by the time that the gateway waited for it', async (t) => {
  /** How many reads go in one group, when an empty round trip takes 1 ms. */
  function groupSize(tripMs, idleMs) {
    const groups = new Groups({ acquire: () => new Promise(() => undefined) });
    const program = { mayShareTrip: true };
    groups.note(program, 1, 1);
    for (let turn = 0; turn < 60; turn++) groups.note(program, tripMs, idleMs);
    const [first] = Array.from({ length: 20 }, () => groups.for(program, { timeoutMs: 30_000 }));
    return first?.size ?? 1;
  }
  t.equal(groupSize(1.1, 1.1), 16, 'a quick one');
  t.equal(groupSize(9, 9), 1, 'a slow one');
  t.equal(groupSize(9, 0), 6, 'one whose answer a busy gateway read late');
  t.equal(groupSize(40, 0), 1, 'one that is too late for that to be the cause');
});

await t.test('the more often its groups are stopped, the longer a read stays apart', async (t) => {
  const groups = new Groups({});
  const program = { mayShareTrip: true };
  groups.note(program, 1, 1);
  const secondsApart = [1, 1, 3, 8, 25, 56, 200].map((second) => {
    groups.keepApart(program, second * 1000);
    return groups.paces.get(program).apartUntil / 1000 - second;
  });
  t.strictSame(secondsApart, [1, 1, 4, 16, 30, 30, 1]);
});

await onDatabases(t, ['postgres', 'sqlite'], async (t, database) => {
  await createShop(database);
  await database.query('create table changing (a int); insert into changing values (1)');
  const isPostgres = database.kind === 'postgres';
  const byId = (shape, sql) => file(`-- @returns ${shape}`, 'declare @id bigint', sql);
  const slow = (timeout) =>
    file(
      `-- @timeout ${timeout}`,
      'declare @id bigint',
      isPostgres
        ? 'select count(*) as n from pg_sleep(@id)'
        : 'with recursive n(i) as (select 1 union all select i + 1 from n where i < @id * 1e9) select count(*) as n from n',
    );
  const upTo = (last) =>
    `with recursive n(i) as (select 0 union all select i + 1 from n where i < ${last})`;
  const failsAt = (row) =>
    `${upTo(50)} select abs(-9223372036854775807 - cast(i = ${row} as int)) as n from n`;
  const files = {
    'person.sql': byId('single', 'select id, name, boss from people where id = @id'),
    'orders.sql': byId('list', 'select id, freight from orders where person = @id order by id'),
    'lines.sql': 'select * from lines order by order_id, line',
    'page.yaml': `parts:
      me: person
      boss: { query: person, with: { id: $me.boss }, returns: optional }
      orders: { query: orders, nest: { lines: { query: lines, match: { id: order_id } } } }`,
    'fails.sql': byId('value', 'select abs(-9223372036854775807 - @id % 2) as n'),
    'many.sql': byId('values', 'select a.d from digits a, digits b where b.d < @id order by 1'),
    'late.sql': byId('values', failsAt('@id * 15')),
    'early.sql': byId('first', failsAt('@id * 15')),
    'endless.sql': byId('values', `${upTo('@id * 1e12')} select i from n`),
    'who.sql': byId(
      'single',
      `select @id as id, ${isPostgres ? "current_setting('app.who')" : "session_context('who')"} as who`,
    ),
    'sets.sql': byId(
      'single',
      isPostgres
        ? "select coalesce(current_setting('test.left', true), '') as found, set_config('test.left', 'x' || @id, false) as made"
        : 'select @id as id',
    ),
    'slow.sql': slow('55s'),
    'limited.sql': slow('3s'),
    'tight.sql': file('-- @timeout 900ms', 'declare @id bigint', 'select @id as id'),
    'changing.sql': 'select * from changing',
  };
  const settings = { jwtSecret: SECRET, sessionContext: 'who=sub', maxRows: 25 };
  const tokens = await Promise.all(['ada', 'bob', 'cy'].map((sub) => bearer({ sub })));
  const [token] = tokens;

  /** This gateway treats every read as quick, even on a busy machine, and notes each group's size. */
  async function grouping(t) {
    const server = await serve(t, database, files, settings);
    const { groups, driver } = server.gateway.database;
    const [note, { runTogether }] = [groups.note.bind(groups), driver];
    groups.note = (program) => Array.from({ length: 20 }, () => note(program, 0, 0));
    const sizes = [];
    driver.runTogether = (connection, reads, stop) => {
      sizes.push(reads.length);
      return runTogether(connection, reads, stop);
    };
    return { ...server, sizes };
  }

  await t.test('each has its own rows, context, errors and limits', async (t) => {
    const { get, sizes } = await grouping(t);
    const { below, pick } = randomFrom(SEED);
    const names = ['person', 'orders', 'page', 'fails', 'many', 'late', 'early', 'who', 'sets'];
    const ask = async ([path, headers]) => {
      const { status, body } = await get(path, headers);
      return status === 200 ? body : { ...body, requestId: '' };
    };
    const cases = Array.from({ length: 48 }, () => [`${pick(names)}?id=${below(5)}`, pick(tokens)]);
    const alone = [];
    for (const each of cases) alone.push(await ask(each));
    t.strictSame(sizes, []);
    for (let round = 0; round < scaled(5); round++)
      t.strictSame(await Promise.all(cases.map(ask)), alone);
    t.ok(sizes.length > 0 && Math.max(...sizes) <= 16);
    t.ok([404, 500].every((wanted) => alone.some(({ status }) => status === wanted)));
  });

  await t.test('one that turns out slow holds up no other, and keeps its deadline', async (t) => {
    const { get, read, gateway, sizes } = await grouping(t);
    const quick = () => Array.from({ length: 7 }, () => read('person?id=2', token));
    await eventually(async () => {
      await Promise.all([read('slow?id=0', token), read('limited?id=0', token), ...quick()]);
      return sizes.length > 0;
    });
    sizes.length = 0;
    let hasEnded = false;
    const caller = new AbortController();
    const waiting = get('slow?id=59', token, caller.signal).finally(() => (hasEnded = true));
    const limited = get('limited?id=59', token);
    t.match(await Promise.all(quick()), Array(7).fill({ name: 'Zoë' }));
    t.strictSame([sizes.length > 0, hasEnded], [true, false]);
    caller.abort();
    await t.rejects(waiting, { name: 'AbortError' });
    isProblem(t, await limited, 504, 'timeout');
    await eventually(() => gateway.fleet.inUse === 0);
  });

  await t.test('one whose rows never end meets the limit, and fails alone', async (t) => {
    const { get, read, sizes } = await grouping(t);
    const burst = (id) =>
      Promise.all([
        get(`endless?id=${id}`, token),
        ...Array.from({ length: 7 }, () => read('person?id=2', token)),
      ]);
    await eventually(async () => (await burst(0)) && sizes.length > 0);
    const [endless, ...others] = await burst(1);
    isProblem(t, endless, 500, 'result-too-large');
    t.match(others, Array(7).fill({ name: 'Zoë' }));
  });

  await t.test('one with a short deadline goes alone', async (t) => {
    const { get, read, sizes } = await grouping(t);
    const burst = (ask, path) => Promise.all(Array.from({ length: 8 }, () => ask(path, token)));
    await eventually(async () => (await burst(read, 'person?id=2')) && sizes.length > 0);
    sizes.length = 0;
    for (let round = 0; round < 5; round++) await burst(get, 'tight?id=1');
    t.strictSame(sizes, []);
  });

  await t.test('a table that has changed shows at once', async (t) => {
    const { read, sizes } = await grouping(t);
    const burst = () => Promise.all(Array.from({ length: 8 }, () => read('changing', token)));
    await eventually(async () => (await burst()) && sizes.length > 0);
    await database.query('alter table changing add b int default 2');
    t.strictSame(await burst(), Array(8).fill([{ a: 1, b: 2 }]));
  });
});
