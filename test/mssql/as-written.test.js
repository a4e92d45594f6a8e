// Scripts as people write them for SSMS and Dapper.
import t from 'tap';
import { onDatabases } from '../support/databases.js';
import { file, isProblem, serve } from '../support/gateway.js';
import { proxyFor, warmTrips } from '../support/proxy.js';
import { createShop } from '../support/shop.js';

const shaped = (name, sql, ...shapes) =>
  Object.fromEntries(
    shapes.map((shape) => [`${name}-${shape.split(' ')[0]}.sql`, `-- @returns ${shape}\n${sql}`]),
  );
const EARLY = 'if @id is null return\nselect id from people where id = @id order by id';
const EMPTY = {
  list: [],
  values: [],
  optional: null,
  value: null,
  'map by id': {},
  count: 0,
  json: null,
  page: { items: [], page: 1, pageSize: 50, total: 0, pageCount: 0 },
};

await onDatabases(t, ['mssql'], async (t, database) => {
  await createShop(database);
  const proxy = await proxyFor(t, database);
  const { get, post, read, call, logs } = await serve(t, proxy, {
    'guarded.sql': `if @id > 0 begin update people set credit = credit + 1 where id = @id end
      if @@rowcount = 0 throw 50404, 'none', 1`,
    'drain.sql': `update digits set d = d
      while @@rowcount > 0 begin delete top (3) from digits where d > 1 end`,
    'skipped.sql': 'if @id is null return\nupdate people set credit = credit where id = @id',
    ...shaped(
      'checked',
      `select id from orders where id > @above order by id
      if @@rowcount < 3 throw 50404, 'few', 1`,
      'list',
      'page',
      'count',
    ),
    'brackets.sql': 'set nocount on\n(select 2 as b) union (select 3) order by b',
    'window.sql': 'select d from digits where d > @skip and d <= @skip + @take order by d',
    'amounts.sql': `select top (@n) id, convert(char(10), dateadd(day, @n, '2024-01-01'), 23) as day
      from people order by id`,
    'skip.sql': 'select id from orders order by id offset @skip rows fetch next @take rows only',
    'named.sql': "select id from people where name = @name or name like '%' + @part + '%'",
    'filter.sql': '-- @returns count\nselect id from people where (@team is null or team = @team)',
    'header.sql': `USE [Elsewhere]\r\nGO\r\nSET ANSI_NULLS ON\r\nGO\r\nSET DATEFIRST 1\r\nGO\r
      -- @returns value\r\nSELECT @@datefirst AS n\r\nGO\r\n`,
    'define.sql':
      'set ansi_nulls on\ngo\ncreate view first_person as select id from people where id = 1\ngo',
    'scratch.sql': `declare @ids table (id int) insert into @ids select id from people
      select id into #kept from @ids where id > 1
      update k set id = id * 10 from #kept k
      select id from #kept order by id`,
    ...shaped('early', EARLY, 'single', ...Object.keys(EMPTY)),
    'early-two.sql': `-- @returns values as a\n-- @returns list as b\nselect 1 as n\n${EARLY}`,
    'ambiguous.sql': `-- @returns values as a\n-- @returns list as b\nif @id is not null select 1 as n\nselect 2 as m`,
    'early-parts.yaml': `parts:
      none: { query: early-list, nest: { lines: { query: skip, match: id, with: { skip: 0, take: 1 } } } }
      orders: { query: skip, with: { skip: 0, take: 1 }, nest: { who: { query: early-list, match: id } } }`.replace(
      /^ {4}/gm,
      '',
    ),
    'either.sql': `-- @returns page
      if @x = 1 select id from people order by id else select * from orders order by freight`,
    'local.sql': 'declare @id int = 3\nselect name from people where id = @id',
    'joined.sql': '-- @returns count\nselect * from people a join people b on b.boss = a.id',
    'topped.sql':
      '-- @returns page\nselect top 3 id from people union all select id from orders order by id',
    'xml.sql': file(
      '-- @returns value',
      'declare @doc xml',
      'select cast(@doc as nvarchar(max)) as doc',
    ),
    'unreadable.sql': `with s as (select team, sum(freight) t, avg(freight) a from orders group by team)
      select team, t, a, rank() over (order by t) r from s`,
  });
  const warnings = logs.filter(({ level }) => level === 40).map(({ msg }) => msg);
  const ids = (rows) => rows.map((row) => Object.values(row)[0]);

  await t.test(
    'a JSON number is a number, and text in a URL is one where only a number fits',
    async (t) => {
      t.strictSame(ids(await call('window', { skip: 2, take: 3 })), [3, 4, 5]);
      t.strictSame(ids(await call('window', { skip: 1.5, take: 1 })), [2]);
      t.strictSame(
        await read('amounts?n=2'),
        [1, 2].map((id) => ({ id, day: '2024-01-03' })),
      );
      t.strictSame(ids(await read('skip?skip=1&take=2')), [11, 12]);
      t.strictSame(await call('named', { name: 7, part: 8 }), [], 'beside text it stays text');
      t.strictSame(
        [await call('filter', { team: null }), await call('filter', { team: 'red' })],
        [3, 1],
      );
      isProblem(t, await post('named', { name: null, part: 'a' }), 400, 'invalid-parameters');
    },
  );

  await t.test('start-up and validate warn of what cannot be kept', async (t) => {
    t.match(warnings, {
      length: 3,
      0: /^header.sql:1: "use Elsewhere" is dropped/,
      1: /^window.sql:1: @skip has no type.*"declare @skip int"/,
      2: /^window.sql:1: @take has no type/,
    });
    const { queries } = (await get('/validate')).body;
    t.ok(queries.find(({ name }) => name === 'window').warnings.includes(warnings[1]));
  });

  await t.test('@@rowcount is what the script left, past blocks and in loops', async (t) => {
    isProblem(t, await post('guarded', { id: 9 }), 404, 'rejected', { outcome: 'rolled-back' });
    t.equal(await call('guarded', { id: 1 }), 1);
    t.equal(await warmTrips(proxy, () => call('guarded', { id: 1 })), 1);
    t.equal(await call('drain'), 0);
    t.equal(await database.value('select count(*) as n from digits'), 2);
    t.equal(await call('skipped', { id: null }), 0);
  });

  await t.test('a page or a count leaves the row count of the whole query', async (t) => {
    for (const shape of ['list', 'page', 'count'])
      isProblem(t, await get(`checked-${shape}?above=12`), 404, 'rejected');
    t.has(await read('checked-page?above=10&pageSize=1'), { items: [{ id: 11 }], total: 4 });
    t.equal(await read('checked-count?above=10'), 4);
  });

  await t.test('a select in brackets is a statement of its own', async (t) => {
    t.strictSame(await read('brackets'), [{ b: 2 }, { b: 3 }]);
  });

  await t.test(
    "SSMS's header is dropped, but for the options that make a difference",
    async (t) => {
      t.equal(await read('header'), 1);
      await call('define');
      t.equal(await database.value('select id from first_person'), 1);
    },
  );

  await t.test('filling table variables and temp tables is reading', async (t) => {
    for (let round = 0; round < 2; round++) t.strictSame(ids(await read('scratch')), [20, 30]);
  });

  await t.test('a script that returns early has no rows, and shifts nothing', async (t) => {
    for (const [shape, reply] of Object.entries(EMPTY)) {
      t.strictSame(await call(`early-${shape.split(' ')[0]}`, { id: null }), reply, shape);
    }
    isProblem(t, await post('early-single', { id: null }), 404, 'not-found');
    t.strictSame(await call('early-two', { id: null }), { a: [1], b: [] });
    t.strictSame(await call('early-parts', { id: null }), {
      none: [],
      orders: [{ id: 10, who: [] }],
    });
    isProblem(t, await post('ambiguous', { id: null }), 500, 'unexpected-result');
  });

  await t.test('each branch of an if can be paged', async (t) => {
    t.has(await read('either?x=1&pageSize=2&page=2'), { items: [{ id: 3 }], total: 3 });
    t.strictSame(ids((await read('either?x=2&pageSize=4')).items), [14, 11, 10, 12]);
    t.equal(await warmTrips(proxy, async () => read('either?x=2')), 1);
  });

  await t.test('a variable that is sent as a parameter is answered with the mend', async (t) => {
    isProblem(t, await get('local?id=1'), 400, 'invalid-parameters', {
      detail: /add the marker "-- @query"/,
    });
  });

  await t.test('a star over a join is counted, and a union with a top is paged', async (t) => {
    t.equal(await read('joined'), 2);
    t.has(await read('topped?pageSize=3&page=2'), {
      items: [{ id: 10 }, { id: 11 }, { id: 12 }],
      total: 8,
    });
  });

  await t.test('XML may claim an encoding', async (t) => {
    t.match(
      await call('xml', { doc: '<?xml version="1.0" encoding="UTF-8"?><a>é</a>' }),
      /<a>é<\/a>$/,
    );
  });

  await t.test('a reply that the driver cannot parse ends no more than its request', async (t) => {
    const { status } = await get('unreadable');
    t.equal(status, database.isBabelfish ? 500 : 200);
    t.strictSame(await read('brackets'), [{ b: 2 }, { b: 3 }]);
  });
});
