import fc from 'fast-check';
import t from 'tap';
import { onDatabases } from '../support/databases.js';
import { file, isProblem, serve } from '../support/gateway.js';
import { eventually } from '../support/ports.js';
import { proxyFor, warmTrips } from '../support/proxy.js';
import { createShop } from '../support/shop.js';

await onDatabases(t, ['postgres', 'mssql'], async (t, database) => {
  await createShop(database);
  const files = {
    'person.sql': file(
      '-- @returns single',
      'declare @id int',
      'select id, name from people where id = @id',
    ),
    'orders.sql': file(
      '-- @sort freight',
      'declare @id int',
      'select id, freight from orders where person = @id order by id',
    ),
    'lines.sql': file(
      '-- @param ids int[]',
      'select order_id, item from lines where order_id in @ids',
    ),
    'pay.sql': file('declare @id int', 'update people set credit = credit + 1 where id = @id'),
    'add.sql': file('declare @rows table (d int)', 'insert into digits select d from @rows'),
    'find.sql': file('declare @name nvarchar(200)', 'select id from people where name = @name'),
    'four.yaml':
      'parts:\n  a: person\n  b: orders\n  c: { query: orders, returns: count }\n  d: { query: person, with: { id: 2 } }',
    'nested.yaml':
      'parts:\n  page: { query: orders, returns: page, nest: { lines: { query: lines, match: { id: order_id } } } }',
    'boss.sql': file(
      '-- @returns optional',
      'declare @id int',
      'select boss from people where id = @id',
    ),
    'items.sql': 'select item from lines where order_id = @orderId',
    'levels.yaml': `parts:
      me: boss
      boss: { query: person, with: { id: $me.boss } }
      orders:
        query: orders
        with: { id: $boss.id }
        returns: page
        nest:
          items: { query: items, each: { orderId: id } }
          lines: { query: lines, match: { id: order_id } }`,
    'digit.sql':
      database.kind === 'mssql'
        ? 'insert into digits output inserted.d values (1)'
        : 'insert into digits values (1) returning d',
    'passing-write.yaml': 'parts:\n  new: digit\n  lines: { query: lines, with: { ids: $new.d } }',
    'checked-passing-write.yaml':
      'parts:\n  new: { query: digit, returns: single }\n  paid: { query: pay, with: { id: $new.d } }',
    'checked-plain-write.yaml': 'parts:\n  new: { query: digit, returns: single }\n  paid: pay',
    'write.yaml': 'parts:\n  paid: pay\n  added: add\n  orders: orders',
    'checked-write.yaml': 'parts:\n  paid: pay\n  person: person',
  };
  const proxy = await proxyFor(t, database);
  const { read, call } = await serve(t, proxy, files);
  const trips = (request) => warmTrips(proxy, request);

  await t.test('a read is one round trip', async (t) => {
    t.equal(await trips(() => read('four?id=1')), 1);
    t.equal(await trips(() => read('nested?id=1&ids=10,11&sort=-freight')), 1);
    t.equal(
      await trips(() =>
        call('/batch', {
          parts: {
            a: { query: 'four', params: { id: 1 } },
            b: { query: 'person', params: { id: 3 } },
          },
        }),
      ),
      1,
    );
  });

  await t.test('a write is one round trip, its transaction included', async (t) => {
    t.equal(await trips(() => call('write', { id: 1, rows: [{ d: 1 }] })), 1);
    t.equal(
      await trips(() => call('checked-write', { id: 1 })),
      database.kind === 'postgres' ? 2 : 1,
    );
  });

  await t.test('parts that use earlier parts add no trip', async (t) => {
    t.match(await read('levels?id=2&ids=10'), {
      orders: { items: [{ id: 10, items: { length: 2 }, lines: { length: 2 } }] },
    });
    t.equal(await trips(() => read('levels?id=2&ids=10')), 1);
    t.equal(await trips(() => call('passing-write')), 1);
    t.equal(
      await trips(() => call('checked-passing-write')),
      await trips(() => call('checked-plain-write', { id: 1 })),
    );
    const parts = {
      me: { query: 'boss', params: { id: 2 } },
      boss: { query: 'person', with: { id: '$me.boss' } },
    };
    t.equal(await trips(() => call('/batch', { parts })), 1);
  });

  await t.test('no parameter value changes the SQL that is sent', async (t) => {
    // With the value's own bytes blanked, the whole request must be the same for values of one length.
    const sentFor = async (name) => {
      proxy.reset().recording = true;
      await call('find', { name });
      const bytes = Buffer.concat(proxy.sent);
      const value = Buffer.from(name, database.kind === 'mssql' ? 'utf16le' : 'utf8');
      const at = bytes.lastIndexOf(value);
      return at < 0
        ? 'the value was altered'
        : bytes.fill(0, at, at + value.length).toString('hex');
    };
    const piece = fc.constantFrom(
      "'",
      '"',
      '--',
      '/*',
      ';',
      '@name',
      '$1',
      '\\',
      ']',
      ' or 1=1 ',
      '\n',
    );
    const values = fc
      .sample(fc.array(piece, { maxLength: 8 }), { seed: 3, numRuns: 30 })
      .map((pieces) => pieces.join('').padEnd(80, '~'));
    await sentFor(values[0]);
    const usual = await sentFor('x'.repeat(80));
    t.match(usual, /^[\da-f]{200,}$/);
    for (const value of values) t.equal(await sentFor(value), usual);
  });

  await t.test('a database that is down at the start is waited for', async (t) => {
    const gate = Object.assign(await proxyFor(t, database), { mode: 'refuse' });
    const { get, post } = await serve(t, gate, files);
    t.match(await get('/health'), { status: 503, body: { status: 'unavailable' } });
    t.equal((await get('/health/live')).status, 200);
    t.equal((await get('/openapi.json')).status, 200);
    t.match(await get('/validate'), { status: 503, body: { passed: 0 } });
    isProblem(t, await post('pay', { id: 1 }), 503, 'database-unavailable', {
      outcome: 'rolled-back',
    });
    gate.mode = 'pass';
    await eventually(async () => (await get('/health')).status === 200);
    t.equal((await get('person?id=1')).status, 200);

    gate.mode = 'swallow';
    t.equal((await get('/health')).status, 503, 'a silent database is down too');
  });

  await t.test(
    'a write whose answer is lost is not repeated, and its outcome is unknown',
    async (t) => {
      const lossy = await proxyFor(t, database);
      const { post, call } = await serve(t, lossy, files);
      const credit = () => database.value('select credit from people where id = 3');
      await call('pay', { id: 3 });
      lossy.mode = 'mute';
      const reply = post('pay', { id: 3 });
      await eventually(async () => (await credit()) === 32);
      Object.assign(lossy, { mode: 'pass' }).cut();
      isProblem(t, await reply, 503, 'database-unavailable', { outcome: 'unknown' });
      t.equal(await credit(), 32);
    },
  );

  await t.test('a deadlock victim is retried', async (t) => {
    const pause = database.sql.pause(0.3);
    const cross = (first, second) =>
      `parts:\n  a: { query: pay, with: { id: ${first} } }\n  _pause: pause\n  b: { query: pay, with: { id: ${second} } }`;
    const { call } = await serve(t, database, {
      ...files,
      'pause.sql': pause,
      'forth.yaml': cross(2, 3),
      'back.yaml': cross(3, 2),
    });
    const total = async () =>
      Number(await database.value('select sum(credit) as total from people'));
    await Promise.all([call('pause'), call('pause')]);
    const before = await total();
    t.strictSame(await Promise.all([call('forth'), call('back')]), [
      { a: 1, b: 1 },
      { a: 1, b: 1 },
    ]);
    t.equal(await total(), before + 4);
  });
});
