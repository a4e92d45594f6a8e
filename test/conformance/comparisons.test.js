// A parameter compares as its value would if it were written into the SQL, which is the oracle.
import t from 'tap';
import { onDatabases } from '../support/databases.js';
import { file, isProblem, serve } from '../support/gateway.js';

const ids = (rows) => rows.map(({ id }) => id);
const where = (test) => `select id from t where ${test} order by id`;
const literal = (value) => (typeof value === 'string' ? `'${value}'` : String(value));
const written = (sql, values) => sql.replace(/@(\w+)/g, (_, name) => literal(values[name]));
const filesOf = (sqls) => Object.fromEntries(sqls.map((sql, at) => [`q${at}.sql`, sql]));

/** Each case is a file with no marker and its values. It must give the rows of the raw query. */
async function asWritten(t, database, cases) {
  const { call } = await serve(t, database, filesOf(cases.map(([sql]) => sql)));
  for (const [at, [sql, values]] of cases.entries()) {
    const raw = await database.query(written(sql.split('-- @query').at(-1), values));
    t.same(await call(`q${at}`, values), raw, `${sql} with ${JSON.stringify(values)}`);
  }
}

await onDatabases(t, ['sqlite'], async (t, database) => {
  await database.query(`create table t (id integer primary key, price real, code text, j text, at datetime, anything);
    create index by_code on t (code); create index by_n on t (j ->> 'n');
    insert into t values (1, 10.5, '007', '{"n":5,"s":"5"}', '2024-01-05 10:00:00', 5),
      (2, 20, '7', '{"n":15,"s":"10.50"}', '2024-01-05T08:00:00.000Z', '5'),
      (3, 5, '10.50', '{"n":7,"s":"2024"}', '2023-06-01', null), (4, null, null, '{}', null, null);
    create view v as select *, strftime('%Y', at) year, price * 1 total from t`);

  await t.test('digits in a URL take the kind of the other side', async (t) => {
    const numbers = [
      'price',
      'price * 1',
      "j ->> 'n'",
      'total',
      '(select max(price) from t u where u.id <= v.id)',
      "price * '2'",
      'case when id > 0 then price end',
    ];
    const texts = [
      'code',
      'year',
      "j ->> 's'",
      "coalesce(code, '')",
      "code || ''",
      'cast(price as text)',
      '(code)',
    ];
    const forms = [
      'E = @x',
      '@x <> E',
      'E < @x',
      'E >= @x',
      '@x < E',
      'not E <= @x',
      'E between @x and @x',
      'E not between null and @x',
      'E > coalesce(@x, E)',
      'E = @x collate nocase',
    ];
    const cases = [...numbers, ...texts].flatMap((operand) =>
      forms.map((form) => ({
        sql: `select id from v where ${form.replaceAll('E', operand)} order by id`,
        isText: texts.includes(operand),
      })),
    );
    const { read } = await serve(t, database, filesOf(cases.map(({ sql }) => sql)));
    const wrong = [];
    for (const [at, { sql, isText }] of cases.entries()) {
      for (const x of isText ? ['7', '10.50', '2024', '007'] : ['7', '10.50', '-1']) {
        const raw = await database.query(sql.replaceAll('@x', isText ? literal(x) : `(${x})`));
        if (String(ids(await read(`q${at}?x=${x}`))) !== String(ids(raw))) wrong.push([sql, x]);
      }
    }
    t.strictSame(wrong, []);
  });

  await t.test('such a comparison still uses an index', async (t) => {
    const indexed = {
      'code = @x': 'by_code',
      'code between @x and @x': 'by_code',
      "j ->> 'n' = @x": 'by_n',
    };
    const tests = Object.keys(indexed);
    const { read } = await serve(
      t,
      database,
      filesOf(
        tests.map(
          (test) =>
            `-- @readonly\n-- @returns first\nexplain query plan select price from t where ${test}`,
        ),
      ),
    );
    for (const [at, test] of tests.entries()) {
      t.match((await read(`q${at}?x=7`)).detail, `SEARCH t USING INDEX ${indexed[test]}`);
    }
  });

  await t.test('a JSON number is a number', (t) =>
    asWritten(t, database, [
      [where("j ->> 'n' < @x"), { x: 6 }],
      [where('anything = @x'), { x: 5 }],
      [where('anything <> @x'), { x: 5 }],
      [where('@x in (1, 2) and case @x when 1 then id > 1 end'), { x: 1 }],
      [
        "select id, printf('%.2f', total) as total from (select id, price * 1 as total from t) where total > @x",
        { x: 6 },
      ],
    ]),
  );

  await t.test('a value is stored as it was sent, and a column keeps its name', async (t) => {
    const { call } = await serve(t, database, {
      'kinds.sql': '-- @returns value\nselect typeof(@a) || typeof(@b) || typeof(@c)',
      'set.sql': `begin; update t set price = id is distinct from 3, anything = @x, (j) = @x where id = @id;
        select anything, j from t where id = 4; rollback;`,
      'named.sql': file('declare @day date', 'select sum(at >= @day), sum(id > :n) from t'),
    });
    t.equal(await call('kinds', '{"a": 2.0, "b": true, "c": "2"}'), 'realintegertext');
    t.strictSame(await call('set', { x: '7', id: '4' }), [{ anything: '7', j: '7' }]);
    t.strictSame(await call('named', { day: '2024-01-05', n: '1' }), [
      { 'sum(at >= @p0)': 2, 'sum(id > @p1)': 3 },
    ]);
  });

  await t.test('a key that is stored in two forms names one row', async (t) => {
    await database.query(`create table moments (k datetime primary key, id int, seen datetime);
      insert into moments (k, id) values ('2020-01-01 10:00:00', 1), ('2020-01-01T10:00:00', 2),
        ('2020-01-01 10:00:00.000', 3), ('2020-01-01 10:00:00+02:00', 4);
      update moments set seen = k`);
    const keyed = (shape, sql) => file(`-- @returns ${shape}`, 'declare @k datetime2', sql);
    const { call } = await serve(t, database, {
      'get.sql': keyed('single', 'select id from moments where k = @k'),
      'seen.sql': keyed('values', 'select id from moments where seen = @k'),
      'touch.sql': keyed('affected', 'update moments set id = id where k = @k'),
      'delete.sql': keyed('values', 'delete from "moments" where "k" = @k returning id'),
    });
    const replies = [];
    for (const name of ['get', 'seen', 'touch', 'delete', 'delete', 'delete', 'delete']) {
      replies.push(await call(name, { k: '2020-01-01T10:00:00' }));
    }
    t.strictSame(replies, [{ id: 2 }, [1, 2, 3], 1, [2], [1], [3], []]);
  });

  await t.test('a date compares by its value in each kind of comparison', async (t) => {
    const at = '2024-01-05T10:00:00';
    const cases = [
      ['datetime2', 'at >= coalesce(@at, at)', at, [1]],
      ['datetime2', 'at in (@at)', at, [1]],
      ['datetime2', "at between @at and datetime(@at, '+1 year')", at, [1]],
      ['datetime2', '(at, id) > (@at, 0)', at, [1]],
      ['datetime2', 'at < @at', '2024-01-05T08:00:00.2', [2, 3]],
      ['datetimeoffset', 'at = @at', '2024-01-04T22:00:00-10:00', [2]],
      ['datetimeoffset', 'at > @at', '2024-01-05T11:00:00+02:00', [1]],
    ];
    const files = cases.map(([type, test]) => file(`declare @at ${type}`, where(test)));
    const { call } = await serve(t, database, filesOf(files));
    for (const [index, [, test, value, found]] of cases.entries()) {
      t.strictSame(ids(await call(`q${index}`, { at: value })), found, test);
    }
  });
});

await onDatabases(t, ['postgres'], async (t, database) => {
  await database.query(`create extension citext;
    create table t (id int primary key, code text, e citext, j jsonb, day date);
    insert into t values (1, '007', 'A@x', '["a", "1"]', '2024-01-05'), (2, '7', 'b', '{"2024": 1}', '2023-01-01')`);
  const text = (sql) => [file('declare @d text', sql), { d: 'a@X' }];

  await t.test('digits stay text where text has a meaning', (t) =>
    asWritten(t, database, [
      ['select j - @k as j from t order by id', { k: '0' }],
      ['select j - @k as j from t order by id', { k: '2024' }],
      ['select day - @k as days from t order by id', { k: '20240101' }],
      [where('code ~* @p'), { p: '00' }],
      [where('code between @a and @b and @a <= @b'), { a: '10', b: '8' }],
      [where('id > @a - 0.5 and day < current_date - @a'), { a: 2 }],
      [where('@a is true and @b is distinct from id'), { a: true, b: 1 }],
      [
        "with q as (select id from t where id = @a) select json_build_object('id', @a)::text as j from q",
        { a: 1 },
      ],
    ]),
  );

  await t.test('each use of declared text takes the type of its own column', (t) =>
    asWritten(t, database, [
      text('select t.id from t, (select code as e from t) l where l.e = @d or t.e = @d'),
      text(where('@d = t.code or @d = t.e')),
      text(where('e = coalesce(@d, e)')),
      text(where('e is not distinct from @d')),
      text('select @d = t.code as same, count(*)::int as n from t group by @d = code'),
    ]),
  );
});

await onDatabases(t, ['mssql'], async (t, database) => {
  await database.query(`create table t (id int primary key, code varchar(10), price money)
    insert into t values (1, '007', 12.3456), (2, '7', 1), (3, 'A', 2)`);

  await t.test('one use as a number leaves the others text', (t) =>
    asWritten(t, database, [
      [where('code = @c and id < @c * 1'), { c: '007' }],
      [
        where("dateadd(day, case when code = @c then 1 else 0 end, '2024-01-01') > '2024-01-01'"),
        { c: '007' },
      ],
      ['select isnull(@m, price) as price, isnull(@m, 0) as zero from t order by id', { m: null }],
    ]),
  );

  await t.test('a whole number that only meets columns takes their type', async (t) => {
    const tests = ['code = isnull(@c, code)', "code = @c or @c = ''", 'code > @c'];
    const { call } = await serve(t, database, filesOf(tests.map(where)));
    const found = [];
    for (const at of tests.keys()) found.push(ids(await call(`q${at}`, { c: 7 })));
    t.strictSame(found, [[2], [2], [3]]);
  });

  await t.test('text that may grow is not cut, and nor is what replaces a NULL', async (t) => {
    const { call, post } = await serve(t, database, {
      'long.sql': `-- @returns single
        select len(@a + char(10) + upper(@b)) as joined, len(replace(@c, 'x', 'xx')) as replaced`,
      'now.sql': 'set @at = isnull(@at, getdate()) select @at as at',
    });
    const long = 'x'.repeat(3000);
    t.strictSame(await call('long', { a: long, b: long, c: long }), {
      joined: 6001,
      replaced: 6000,
    });
    isProblem(t, await post('now', { at: null }), 400, 'invalid-parameters');
  });

  await t.test('what differs from a raw run is warned of', async (t) => {
    const { logs } = await serve(t, database, {
      'depth.sql': 'if @@trancount = 0 update t set price = price',
      'limited.sql': '-- @returns count\nset rowcount 2\nselect id from t',
    });
    t.match(
      logs.filter(({ level }) => level === 40).map(({ msg }) => msg),
      [/^depth.sql:1: .*@@trancount is above 0/, /^limited.sql:2: .*"set rowcount"/],
    );
  });
});
