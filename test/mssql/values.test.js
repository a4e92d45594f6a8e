import mssql from 'mssql';
import t from 'tap';
import { readSettings } from '../../dist/databases/mssql/settings.js';
import { onDatabases } from '../support/databases.js';
import { file, isProblem, serve } from '../support/gateway.js';

process.env.TZ = 'Pacific/Chatham';

// A type, and JSON texts that must be stored and read back as they are.
const EXACT = [
  [
    'decimal(38,18)',
    '590.31',
    '20',
    '-99999999999999999999.999999999999999999',
    '0.000000000000000001',
  ],
  ['decimal(9,2)', '12.34', '0'],
  ['numeric(38,0)', '9'.repeat(38)],
  ['money', '99999999999999.9999', '-922337203685477.5807', '-0.0001'],
  ['smallmoney', '-214748.3648', '1.5'],
  ['bigint', '9007199254740993'],
  ['tinyint', '255'],
  ['real', '0.1', '16777216'],
  ['float', '0.30000000000000004'],
  [
    'datetimeoffset',
    '"2024-01-02T03:04:05.123456+09:30"',
    '"2023-12-31T23:30:00-08:00"',
    '"2024-01-02T03:04:05+00:00"',
  ],
  ['datetimeoffset(0)', '"2024-03-01T00:00:01+14:00"'],
  ['datetime2(3)', '"0001-01-01T00:00:00.001"'],
  ['datetime', '"1753-01-01T23:59:59.997"', '"1996-07-04T00:00:00.003"', '"2024-09-29T02:50:00"'],
  ['smalldatetime', '"2079-06-06T23:59:00"'],
  ['time(2)', '"23:59:59.99"'],
  ['varchar(10)', '"Köln €"'],
  ['char(4)', '"ab  "'],
  ['nvarchar(5)', '"Łódź"'],
  ['varbinary(max)', `"${Buffer.alloc(20_000, 7).toString('base64')}"`],
  ['xml', String.raw`"<a b=\"1\">é</a>"`],
];

await onDatabases(t, ['mssql'], async (t, database) => {
  await database.query(
    `create table things (id int, ${EXACT.map(([type], at) => `c${at} ${type}`)})`,
  );
  const value = (sql) => `-- @returns value\nselect ${sql} as v`;
  const echo = (type) => file('-- @returns value', `declare @v ${type}`, 'select @v as v');
  const { get, post, read, call } = await serve(t, database, {
    ...Object.fromEntries(
      EXACT.flatMap(([type], at) => [
        [
          `put/${at}.sql`,
          file(`declare @id int, @v ${type}`, `insert into things (id, c${at}) values (@id, @v)`),
        ],
        [
          `get/${at}.sql`,
          file('-- @returns value', 'declare @id int', `select c${at} from things where id = @id`),
        ],
        [`echo/${at}.sql`, echo(type)],
      ]),
    ),
    'put-list.sql': file(
      '-- @param names varchar(10)[]',
      'insert into things (id) select 1 where c15 in @names',
    ),
    'any-decimal.sql': echo('decimal'),
    'ticks.sql': echo('datetime2'),
    'path.sql': value("hierarchyid::Parse('/1/2/')"),
    'point.sql': value('geometry::Point(1, 2, 0)'),
    'echo-path.sql': file(
      '-- @returns value',
      'declare @v hierarchyid',
      'select @v.ToString() as v',
    ),
    'version.sql':
      '-- @returns value\ncreate table #t (n int, v rowversion); insert into #t (n) values (1); select v from #t',
    'variants.sql': `-- @returns single
      select cast(cast(590.31 as decimal(38,18)) as sql_variant) as a, cast(cast(9007199254740993 as bigint) as sql_variant) as b,
        cast(cast(N'é' as nvarchar(5)) as sql_variant) as c, cast(cast('1996-07-04' as date) as sql_variant) as d,
        cast(cast(1 as bit) as sql_variant) as e, cast(null as sql_variant) as f`,
    'many.sql': `-- @returns values
      with n as (select d from (values (0), (1), (2), (3), (4), (5), (6), (7), (8), (9)) t (d))
      select cast(590.31 as decimal(38,18)) as v from n a, n b, n c, n d`,
  });
  let id = 0;

  for (const [at, [type, ...texts]] of EXACT.entries()) {
    await t.test(`${type} keeps every digit`, async (t) => {
      for (const text of texts) {
        await call(`put/${at}`, `{"id":${++id},"v":${text}}`);
        t.equal((await get(`get/${at}?id=${id}`)).text, text);
        t.equal((await post(`echo/${at}`, `{"v":${text}}`)).text, text);
      }
    });
  }

  await t.test('a value that its type would cut, round or turn into ? is refused', async (t) => {
    for (const [type, v] of [
      ['nvarchar(5)', 'sixsix'],
      ['varchar(10)', 'Łódź'],
      ['decimal(9,2)', 12.345],
      ['datetime', '2024-01-01T00:00:00.001'],
      ['tinyint', -1],
    ]) {
      const at = EXACT.findIndex(([name]) => name === type);
      isProblem(t, await post(`put/${at}`, { id: -1, v }), 400, 'invalid-parameters', {
        errors: [{ parameter: 'v' }],
      });
    }
    isProblem(t, await post('put-list', { names: ['fine', '京'] }), 400, 'invalid-parameters', {
      errors: [{ parameter: 'names[1]', message: /code page/ }],
    });
    isProblem(t, await get('any-decimal?v=1e-19'), 400, 'invalid-parameters');
    t.equal(await read('any-decimal?v=12.5'), 12.5);
    t.equal(await database.value('select count(*) as n from things where id = -1'), 0);
  });

  await t.test('a sql_variant takes the form of the type that it holds', async (t) => {
    t.equal(
      (await get('variants')).text,
      '{"a":590.31,"b":9007199254740993,"c":"é","d":"1996-07-04","e":true,"f":null}',
    );
  });

  await t.test('values that straddle packets are read whole', async (t) => {
    t.equal((await get('many')).text, `[${Array(10_000).fill('590.31')}]`);
  });

  await t.test("a host application's own connections are left as they are", async (t) => {
    const pool = await new mssql.ConnectionPool(readSettings(database.url).config).connect();
    t.teardown(() => pool.close());
    const [row] = (
      await pool.query("select cast(1.5 as money) as m, cast('2024-01-02' as date) as d")
    ).recordset;
    t.strictSame(row, { m: 1.5, d: new Date('2024-01-02T00:00:00Z') });
  });

  const skip =
    database.isBabelfish &&
    'NOT RUN on Babelfish: hierarchyid, spatial, rowversion, the seventh digit of a time';
  await t.test(
    'hierarchyid, spatial and rowversion values are their bytes, and a time has seven digits',
    { skip },
    async (t) => {
      t.equal(await read('path'), 'W0A=');
      t.equal(
        Buffer.from(await read('point'), 'base64').toString('hex'),
        '00000000010c000000000000f03f0000000000000040',
      );
      t.equal(await call('echo-path', { v: 'W0A=' }), '/1/2/');
      t.equal(Buffer.from(await call('version'), 'base64').length, 8);
      t.equal(
        await call('ticks', { v: '2024-01-02T13:05:00.1234567' }),
        '2024-01-02T13:05:00.1234567',
      );
    },
  );
});
