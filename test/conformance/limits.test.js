import t from 'tap';
import { cliServer } from '../support/cli.js';
import { onEveryDatabase } from '../support/databases.js';
import { folderWith, isProblem, poolOf, serve } from '../support/gateway.js';
import { eventually } from '../support/ports.js';
import { createShop, manyRows } from '../support/shop.js';

await onEveryDatabase(t, async (t, database) => {
  await createShop(database);
  const { endless, repeat } = database.sql;
  const files = {
    'quick.sql': '-- @returns value\nselect 1 as a',
    'endless.sql': endless,
    'hurried.sql': `-- @timeout 300ms\n${endless}`,
    'rows-then-endless.sql': `-- @timeout 500ms\n-- @returns list as a\n-- @returns list as b\nselect d0.d from ${manyRows(4)};\n${endless}`,
    'pay.sql': 'update people set credit = credit + 1 where id = 1',
    'pay-slowly.yaml': 'timeout: 400ms\nparts:\n  _pay: pay\n  slow: endless',
    'hundred.sql': `select d0.d from ${manyRows(2)}`,
    'thousand.sql': `select d0.d from ${manyRows(3)}`,
    'first-of-many.sql': `-- @returns first\nselect 1 as a from ${manyRows(3)}`,
    'two-hundred.yaml': 'parts:\n  a: hundred\n  b: hundred',
    'huge-value.sql': `select ${repeat(3_000_000)} as text`,
    'multiplied.yaml':
      'parts:\n  a: { query: _same, nest: { b: { query: _same, match: k, nest: { c: { query: _same, match: k, nest: { e: { query: _same, match: k } } } } } } }',
    '_same.sql': 'select 1 as k, d from digits',
    'ten-million.sql': `select d0.d, d1.d as e, 'some text in each row' as f from ${manyRows(7)}`,
  };

  await t.test('a query is stopped at its deadline, and the next request is served', async (t) => {
    const { get, read } = await serve(t, database, files, { poolSize: 1 });
    for (const name of ['hurried', 'rows-then-endless']) {
      isProblem(t, await get(name), 504, 'timeout');
      t.equal(await read('quick'), 1);
    }
  });

  await t.test('a write that meets its deadline stores nothing', async (t) => {
    const { post, call, read } = await serve(t, database, files, { poolSize: 1 });
    await read('quick');
    // Babelfish does not acknowledge a cancel, so there the gateway cannot know.
    isProblem(t, await post('pay-slowly'), 504, 'timeout', {
      outcome: database.isBabelfish ? /unknown|rolled-back/ : 'rolled-back',
    });
    t.equal(await call('pay'), 1);
    t.equal(await database.value('select credit from people where id = 1'), 11);
  });

  await t.test('a slow query stalls neither /health nor other requests', async (t) => {
    const server = await serve(t, database, files);
    await eventually(() => server.read('/health'), 'the probe has logged in');
    const leave = new AbortController();
    let settled = false;
    const slow = [1, 2].map(() =>
      server
        .get('endless', {}, leave.signal)
        .catch(() => 'left')
        .finally(() => (settled = true)),
    );
    await eventually(async () => (await poolOf(server)).inUse === 2);
    t.equal(await server.read('quick'), 1);
    t.equal(await server.call('pay'), 1);
    t.notOk(settled);

    leave.abort();
    await Promise.all(slow);
    await eventually(async () => (await poolOf(server)).inUse === 0);
    t.match(
      (await server.get('/metrics')).text,
      'query="endless",code="client-gone"} 2',
      'a client that leaves cancels its read',
    );
  });

  await t.test('a saturated pool sheds load, while /health still answers', async (t) => {
    const server = await serve(t, database, files, { poolSize: 1, poolWaitMs: 50 });
    await eventually(() => server.read('quick'), 'the pool has logged in');
    await eventually(() => server.read('/health'), 'the probe has logged in');
    const leave = new AbortController();
    const slow = server.get('endless', {}, leave.signal).catch(() => 'left');
    await eventually(async () => (await poolOf(server)).inUse === 1);
    const refused = await server.post('pay');
    isProblem(t, refused, 503, 'pool-saturated', { outcome: 'rolled-back' });
    t.equal(refused.headers['retry-after'], '1');
    leave.abort();
    await slow;
  });

  await t.test('limits on rows and bytes hold for the request as a whole', async (t) => {
    const { get, read } = await serve(t, database, files, {
      maxRows: 100,
      maxResponseBytes: 50_000,
    });
    t.equal((await read('hundred')).length, 100);
    t.strictSame(await read('first-of-many'), { a: 1 });
    for (const name of ['thousand', 'two-hundred'])
      isProblem(t, await get(name), 500, 'result-too-large', { detail: /100 rows/ });
    for (const name of ['huge-value', 'multiplied'])
      isProblem(t, await get(name), 500, 'result-too-large', { detail: /50000 bytes/ });
    t.equal(await read('quick'), 1);
  });

  await t.test('ten million rows are refused within a heap of 256 MB', async (t) => {
    const env = {
      DATABASE_URL: database.url,
      QUERIES_DIR: folderWith(t, files),
      NODE_OPTIONS: '--max-old-space-size=256',
    };
    const { get, read } = await cliServer(t, ['serve'], { env });
    isProblem(t, await get('ten-million'), 500, 'result-too-large');
    t.equal(await read('quick'), 1);
  });
});
