import t from 'tap';
import { onDatabases, onEveryDatabase } from '../support/databases.js';
import { bearer, file, isProblem, loadErrors, SECRET, serve } from '../support/gateway.js';
import { eventually } from '../support/ports.js';
import { proxyFor } from '../support/proxy.js';
import { noRedis, redisFor } from '../support/redis.js';

const TABLE =
  'create table stock (id int primary key, n int check (n >= 0)); insert into stock values (1, 10), (2, 20)';
const get = (...header) =>
  file(...header, 'declare @id int = 1', 'select n from stock where id = @id');
const FILES = {
  'n.sql': get('-- @returns value', '-- @cache 1m tags=[Stock, other]'),
  'row.sql': get('-- @returns single', '-- @cache 1m'),
  'brief.sql': get('-- @cache 50ms'),
  'mine.sql': get('-- @returns value', '-- @cache 1m', '-- @role staff', '-- @param id claim=item'),
  'set.sql': file(
    '-- @invalidates stock',
    'declare @n int',
    'update stock set n = @n where id = 1',
  ),
  'page.yaml': 'cache: { ttl: 1m }\nparts: { n: n }',
  'change.yaml': 'parts: { set: set }',
  'touch.yaml': 'invalidates: [other]\nparts: { _a: _quiet }',
  '_quiet.sql': 'update stock set n = 99 where id = 1',
  'greet.yaml': 'cache: 1m\nparts: { n: n }\nproject: greet.js',
  'greet.js': 'export default (_, { claims }) => claims.name',
  // The test says when its reply goes on, after the rows have been read.
  'held.yaml': 'cache: 1m tags=[stock]\nparts: { n: n }\nproject: held.js',
  'held.js': 'export default async ({ n }) => (await globalThis.hold(), n)',
};
const state = ({ headers, text }) => `${/hit|miss/.exec(headers['cache-status'])} ${text}`;

async function checkCache(t, database, settings) {
  await database.query('update stock set n = 10 where id = 1');
  const { get, post, gateway } = await serve(t, database, FILES, settings);
  const ask = (path) => get(path).then(state);

  await t.test('a reply is kept for its parameters, and an error is not', async (t) => {
    t.strictSame(
      [await ask('n?id=1'), await ask('n?ID=01'), await ask('n?id=2')],
      ['miss 10', 'hit 10', 'miss 20'],
    );
    t.equal((await post('n', { id: 1 })).headers['cache-status'], 'query-gateway; hit');
    isProblem(t, await get('row?id=3'), 404, 'not-found');
    await database.query('insert into stock values (3, 30)');
    t.equal(await ask('row?id=3'), 'miss {"n":30}');
    await database.query('delete from stock where id = 3');
    await get('brief?id=1');
    t.ok(await eventually(async () => (await ask('brief?id=1')).startsWith('miss')));
  });

  await t.test('a write drops its tags, also through a composition or a batch', async (t) => {
    for (const [n, write] of [
      [1, () => post('set', { n: 1 })],
      [2, () => post('change', { n: 2 })],
      [3, () => post('/batch', { parts: { a: { query: 'set', params: { n: 3 } } } })],
      [99, () => post('touch')],
    ]) {
      await get('page?id=1');
      await write();
      t.strictSame([await ask('n?id=1'), await ask('page?id=1')], [`miss ${n}`, `miss {"n":${n}}`]);
    }
    isProblem(t, await post('set', { n: -1 }), 422, 'constraint-violation');
    t.strictSame([await ask('n?id=1'), await ask('row?id=3')], ['hit 99', 'hit {"n":30}']);
  });

  await t.test(
    'misses share one query, and one from before a write is neither joined nor kept',
    async (t) => {
      const held = [];
      globalThis.hold = () => new Promise((resolve) => held.push(resolve));
      const leaving = new AbortController();
      const first = get('held?id=1', {}, leaving.signal).catch(() => undefined);
      await eventually(() => held.length === 1);
      const early = [get('held?id=1'), get('held?id=1')];
      await get('n?id=1').then(() => get('n?id=1'));
      leaving.abort();
      await first;
      await post('set', { n: 5 });
      const late = ask('held?id=1');
      await eventually(() => held.length === 2);
      held[1]();
      t.equal(await late, 'miss 5');
      held[0]();
      t.match(
        await Promise.all(early),
        Array(2).fill({ text: '99', headers: { 'cache-status': /collapsed/ } }),
      );
      globalThis.hold = () => undefined;
      t.match(await ask('held?id=1'), / 5$/);
    },
  );

  await t.test('hits that come together each have their own reply and ETag', async (t) => {
    const seen = ({ text, headers }) => [text, headers.etag];
    for (const n of [6, 5]) {
      await post('set', { n });
      const misses = [await get('n?id=1'), await get('n?id=2')];
      t.strictSame(misses.map(state), [`miss ${n}`, 'miss 20']);
      const hits = await Promise.all([1, 2, 1, 2].map((id) => get(`n?id=${id}`)));
      t.strictSame(hits.map(state), [`hit ${n}`, 'hit 20', `hit ${n}`, 'hit 20']);
      t.strictSame(hits.map(seen), [...misses, ...misses].map(seen));
      t.equal((await get('n?id=1', { 'if-none-match': misses[0].headers.etag })).status, 304);
    }
  });

  await t.test('a reload empties it', async (t) => {
    await get('row?id=2');
    gateway.load();
    t.equal(await ask('row?id=2'), 'miss {"n":20}');
    t.match((await get('/metrics')).text, /cache_total\{query="row",result="hit"\} 1/);
  });

  await t.test('an entry belongs to its claims, and access is checked before a hit', async (t) => {
    const { get } = await serve(t, database, FILES, { ...settings, jwtSecret: SECRET });
    const exp = Math.floor(Date.now() / 1000) + 600;
    const ask = async (path, claims) => get(path, await bearer({ exp, roles: 'staff', ...claims }));
    t.strictSame(
      [
        await ask('mine', { item: 2 }),
        await ask('mine', { item: 2, sub: 'b' }),
        await ask('mine', { item: 1 }),
      ].map(state),
      ['miss 20', 'hit 20', 'miss 5'],
    );
    isProblem(t, await ask('mine', { item: 2, roles: [] }), 403, 'forbidden');
    isProblem(t, await get('mine'), 401, 'unauthorized');
    const greetings = [];
    for (const name of ['Ada', 'Bo', 'Ada'])
      greetings.push(state(await ask('greet?id=1', { name })));
    t.strictSame(greetings, ['miss "Ada"', 'miss "Bo"', 'hit "Ada"']);
  });
}

await onEveryDatabase(t, async (t, database) => {
  await database.query(TABLE);
  await t.test('in memory', (t) => checkCache(t, database, {}));
  await t.test('in Redis', { skip: noRedis }, async (t) =>
    checkCache(t, database, { redisUrl: (await redisFor(t)).url }),
  );
});

await onDatabases(t, ['postgres'], async (t, database) => {
  await database.query(TABLE);

  await t.test('a write that may have committed drops its tags too', async (t) => {
    const proxy = await proxyFor(t, database);
    const { read, post } = await serve(t, proxy.url, FILES);
    await read('n?id=1');
    proxy.mode = 'mute';
    const write = post('set', { n: 7 });
    await eventually(async () => (await database.value('select n from stock where id = 1')) === 7);
    proxy.mode = 'pass';
    proxy.cut();
    t.equal((await write).body.outcome, 'unknown');
    t.equal(await read('n?id=1'), 7);
  });

  await t.test('its memory is bounded', async (t) => {
    const { get } = await serve(t, database, FILES, { cacheMaxBytes: 2000 });
    for (let id = 1; id < 30; id++) await get(`n?id=${id}`);
    t.strictSame(
      [state(await get('n?id=29')), state(await get('n?id=2'))],
      ['hit null', 'miss 20'],
    );
  });

  await t.test('with Redis', { skip: noRedis }, async (t) => {
    const redis = await redisFor(t);
    const [a, b] = [
      await serve(t, database, FILES, { redisUrl: redis.url }),
      await serve(t, database, FILES, { redisUrl: redis.url }),
    ];
    const ask = (replica) => replica.get('n?id=1').then(state);

    await t.test('replicas share entries and their invalidation', async (t) => {
      await a.post('set', { n: 1 });
      t.strictSame([await ask(a), await ask(a), await ask(b)], ['miss 1', 'hit 1', 'hit 1']);
      await b.post('set', { n: 2 });
      t.equal(await ask(a), 'miss 2');
      const newer = await serve(
        t,
        database,
        { ...FILES, 'n.sql': FILES['n.sql'].replace('select n', 'select -n') },
        { redisUrl: redis.url },
      );
      t.equal(await ask(newer), 'miss -2', 'but not with one that has other files');
    });

    for (const [n, name, fail, mend] of [
      [3, 'restarts with old data', () => redis.command('save').then(redis.stop), redis.start],
      [4, 'stalls', () => redis.signal('SIGSTOP'), () => redis.signal('SIGCONT')],
    ]) {
      await t.test(`when it ${name}, requests go on, and nothing stale comes back`, async (t) => {
        await eventually(async () => (await ask(b)).startsWith('hit'));
        await fail();
        for (const value of [0, n]) t.equal((await a.post('set', { n: value })).status, 200);
        t.equal(await ask(a), `miss ${n}`);
        await mend();
        const seen = new Set();
        await eventually(async () => seen.add(await ask(b)).has(`hit ${n}`));
        t.strictSame([...seen], [`miss ${n}`, `hit ${n}`]);
      });
    }

    await t.test(
      'they share the rate limit, and each keeps its own while it is down',
      async (t) => {
        const settings = { redisUrl: redis.url, rateLimitPerMinute: 3 };
        const pair = [
          await serve(t, database, FILES, settings),
          await serve(t, database, FILES, settings),
        ];
        const statuses = async (replicas) => {
          const all = [];
          for (const { get } of replicas) all.push((await get('/queries')).status);
          return all;
        };
        t.strictSame(await statuses([...pair, ...pair]), [200, 200, 200, 429]);
        await redis.stop();
        t.strictSame(await statuses(Array(4).fill(pair[0])), [200, 200, 200, 429]);
      },
    );
  });
});

await t.test('a cache on a write is a warning in SQL, and a load error in YAML', async (t) => {
  const files = {
    'w.sql': '-- @cache 5s\ndelete from t',
    'r.sql': '-- @cache none yet\n-- @invalidates a\nselect 1',
  };
  const { gateway } = await serve(t, 'sqlite::memory:', files);
  t.match(gateway.warnings, [
    /r.sql:1: .*Write a time/,
    /r.sql:2: .*only reads/,
    /w.sql:1: .*cannot be cached/,
  ]);
  t.match(await loadErrors(t, { ...files, 'a.yaml': 'parts: { w: w }\ncache: 5s' }), [
    /^a.yaml:2: It writes/,
  ]);
});
