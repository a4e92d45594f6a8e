import t from 'tap';
import { onEveryDatabase } from '../support/databases.js';
import { file, isProblem, serve } from '../support/gateway.js';
import { allByCursor } from '../support/grid.js';
import { proxyFor, warmTrips } from '../support/proxy.js';

const cursor = (sql, ...more) => ['-- @returns cursor', '-- @key id', ...more, sql].join('\n');
const ids = (rows) => rows.map(({ id }) => id);

/** For each type, values that lie closer together than a double or a `Date` can tell. */
const CLOSE = {
  sqlite: {
    bigint: ['9007199254740993', '9007199254740992'],
    real: ['0.30000000000000004', '0.3', '1152921504606846976.0'],
    blob: ["x'00ff'", "x'00'", "'text'", '7', '7.5'],
    datetime: ["'2024-01-01 10:00:00'", "'2024-01-01T09:00:00'"],
    'text collate nocase': ["'a'", "'B'", "'A'", "'é:1'"],
  },
  postgres: {
    bigint: ['9007199254740993', '9007199254740992'],
    numeric: ['0.10000000000000000001', '0.1', "'NaN'"],
    real: ['0.1', '0.10000001', "'Infinity'"],
    bytea: ["'\\x00ff'", "'\\x00'"],
    timestamptz: [
      "'2024-01-01 10:00:00.000002+02'",
      "'2024-01-01 08:00:00.000001Z'",
      "'0044-03-15 BC'",
    ],
    'char(4)': ["'a'", "'a b'"],
    'int[]': ["'{1,2}'", "'{1}'"],
    interval: ["'1 day'", "'23 hours'"],
    uuid: ["'ffffffff-0000-0000-0000-000000000000'", "'00000000-0000-0000-0000-ffffffffffff'"],
  },
  mssql: {
    bigint: ['9007199254740993', '9007199254740992'],
    'decimal(30, 20)': ['0.10000000000000000001', '0.1'],
    money: ['99999999999999.9999', '99999999999999.9998'],
    real: ['0.1', '0.10000001'],
    float: ['3.0000000000000004e-1', '0.3'],
    'varbinary(4)': ['0x00ff', '0x00'],
    datetime: ["'2024-01-01T10:00:00.007'", "'2024-01-01T10:00:00.003'"],
    datetimeoffset: ["'2024-01-01T10:00:00.000002+02:00'", "'2024-01-01T08:00:00.000001+00:00'"],
    time: ["'10:00:00.000002'", "'10:00:00.000001'"],
    date: ["'2024-01-02'", "'2024-01-01'"],
    'varchar(4)': ["'a-c'", "'ab'", "'AB'"],
    'nchar(4)': ["N'ż'", "N'z'"],
    uniqueidentifier: [
      "'ffffffff-0000-0000-0000-000000000000'",
      "'00000000-0000-0000-0000-ffffffffffff'",
    ],
  },
};

await onEveryDatabase(t, async (t, database) => {
  const { kind, query } = database;
  await query(`
    create table posts (id int primary key, score int, author int);
    create table authors (id int primary key);
    insert into posts values (10, 5, 1), (20, 5, 1), (30, null, 2), (40, 7, 3), (50, 5, 3);
    insert into authors values (1), (2), (3)`);
  const { get, read, call } = await serve(t, database, {
    'posts.sql': cursor(
      'select id, score, author from posts',
      '-- @sort score',
      '-- @filter author int',
    ),
    'twin.sql': cursor('select id, score, author from posts'),
    'authors.sql': 'select id from authors',
    'some.sql': file(
      '-- @returns values',
      '-- @param ids int[]',
      'select id from authors where id in @ids order by id',
    ),
    'count.sql': file(
      '-- @returns value',
      'declare @a int',
      'select count(*) as n from posts where author = @a',
    ),
    'page.yaml': `parts:
      posts:
        query: posts
        nest:
          by: { query: authors, match: { author: id }, returns: single }
          n: { query: count, each: { a: author } }
      authors: { query: some, with: { ids: $posts.author } }`,
  });

  await t.test('next is null on the last page, also when that is full', async (t) => {
    t.strictSame(await read('posts?author.eq=2'), {
      items: [{ id: 30, score: null, author: 2 }],
      next: null,
    });
    t.equal((await read('posts?pageSize=5')).next, null);
    t.match((await read('posts?pageSize=4')).next, /^[\w-]+$/);
    t.strictSame(await read('posts?author.eq=9'), { items: [], next: null });
  });

  await t.test('a damaged cursor, or one from another order or query, is a 400', async (t) => {
    const { next } = await read('posts?pageSize=1&sort=score');
    const changed = [...next].map(
      (char, at) => next.slice(0, at) + (char === 'A' ? 'B' : 'A') + next.slice(at + 1),
    );
    const statuses = new Set();
    for (const after of [...changed, next.slice(0, -1), `${next}A`, `${next}=`, 'x'])
      statuses.add((await get(`posts?sort=score&after=${after}`)).status);
    t.strictSame([...statuses], [400]);
    for (const path of ['posts?sort=-score&', 'posts?', 'twin?'])
      isProblem(t, await get(`${path}after=${next}`), 400, 'invalid-parameters', {
        errors: [{ parameter: 'after' }],
      });
    t.equal((await get(`posts?sort=SCORE&pageSize=3&after=${next}`)).status, 200);
  });

  await t.test('nests and later parts see the rows of the page alone', async (t) => {
    const first = await read('page?pageSize=2');
    t.strictSame(first.authors, [1]);
    const { posts, authors } = await read(`page?pageSize=2&after=${first.posts.next}`);
    t.strictSame(authors, [2, 3]);
    t.strictSame(posts.items, [
      { id: 30, score: null, author: 2, by: { id: 2 }, n: 1 },
      { id: 40, score: 7, author: 3, by: { id: 3 }, n: 2 },
    ]);
    const params = { after: posts.next };
    t.strictSame(
      ids((await call('/batch', { parts: { a: { query: 'posts', params } } })).a.items),
      [50],
    );
  });

  if (kind !== 'sqlite') {
    await t.test('a filtered page after a cursor is one trip, and so is an export', async (t) => {
      const proxy = await proxyFor(t, database);
      const { read, get } = await serve(t, proxy.url, {
        'a.sql': cursor('select id, author from posts', '-- @filter author int', '-- @export'),
      });
      const { next } = await read('a?pageSize=1');
      t.equal(await warmTrips(proxy, () => read(`a?author.gt=0&after=${next}`)), 1);
      t.equal(await warmTrips(proxy, () => get('a.csv?author.gt=0')), 1);
    });
  }

  await t.test('rows that come and go between two calls shift nothing', async (t) => {
    const changes = [
      'insert into posts values (5, 5, 1), (25, 5, 1), (60, 9, 1); delete from posts where id = 10',
    ];
    const given = { sort: '-score', pageSize: kind === 'postgres' ? 3 : 2 };
    const rows = await allByCursor(
      call,
      'posts',
      given,
      () => changes.length > 0 && query(changes.pop()),
    );
    t.strictSame(
      ids(rows),
      kind === 'postgres' ? [30, 40, 10, 20, 25, 50] : [40, 10, 20, 25, 50, 30],
    );
  });

  await t.test('pages by a computed number end, or say why they cannot', async (t) => {
    const { call } = await serve(t, database, {
      'a.sql': cursor('select id, id / 7.0 as share from authors order by share'),
    });
    const rows = allByCursor(call, 'a', { pageSize: 1 });
    if (database.isBabelfish) await t.rejects(rows, /sent rounded/);
    else t.strictSame(ids(await rows), [1, 2, 3]);
  });

  await t.test('a position keeps every type exactly', async (t) => {
    const types = Object.entries(CLOSE[kind]);
    const files = {};
    const orders = [
      'v',
      'v desc',
      ...(kind === 'mssql' ? [] : ['v nulls first', 'v desc nulls first', 'v asc nulls last']),
    ];
    for (const [at, [type, values]] of types.entries()) {
      const rows = [...values, 'null', ...values, 'null'].map(
        (value, id) => `insert into close${at} values (${id}, ${value})`,
      );
      await query(`create table close${at} (id int, v ${type}); ${rows.join(';')}`);
      for (const order of orders)
        files[`${at}/${order}.sql`] = cursor(`select id, v from close${at} order by ${order}`);
    }
    const { call } = await serve(t, database, files);
    for (const [at, [type]] of types.entries()) {
      for (const order of orders) {
        t.strictSame(
          ids(await allByCursor(call, encodeURI(`${at}/${order}`), { pageSize: 1 })),
          ids(await query(`select id from close${at} order by ${order}, id`)),
          `${type}, by ${order}`,
        );
      }
    }
  });
});
