// Simple parts share one prepared batch, and a source of one row waits in variables. No reply may show either.
import t from 'tap';
import { Memory, NO_FACTS } from '../../dist/databases/mssql/facts.js';
import { SQL_SERVER } from '../../dist/databases/mssql/traits.js';
import { onDatabases } from '../support/databases.js';
import { file, isProblem, serve } from '../support/gateway.js';
import { createShop } from '../support/shop.js';

const VALUES = [
  ['tinyint', '255'],
  ['smallint', '-32768'],
  ['bigint', '9007199254740993'],
  ['bit', '1'],
  ['decimal(38, 18)', '12345678901234567890.123456789012345678'],
  ['numeric(5, 0)', '-99999'],
  ['money', "'922337203685477.5807'"],
  ['smallmoney', "'-214748.3648'"],
  ['real', '0.1'],
  ['float', '0.30000000000000004e0'],
  ['date', "'0001-01-01'"],
  ['time(3)', "'23:59:59.997'"],
  ['datetime', "'1996-07-04T10:00:00.003'"],
  ['smalldatetime', "'1996-07-04T10:01:00'"],
  ['datetime2(6)', "'2024-02-29T23:59:59.000001'"],
  ['datetimeoffset(2)', "'2020-01-01T10:00:00.25-09:30'"],
  ['uniqueidentifier', "'0A000000-0000-0000-0000-00000000000B'"],
  ['char(5)', "'ab'"],
  ['nchar(5)', "N'Łó'"],
  ['varchar(9)', "'é \"\\ '"],
  ['nvarchar(max)', "replicate(cast(N'東' as nvarchar(max)), 5000)"],
  ['binary(3)', '0x01'],
  ['varbinary(9)', '0x0001ff00'],
];

const feeding = (source, column = 'id') =>
  `parts:\n  a: ${source}\n  b: { query: echo, with: { id: $a.${column} } }`;
const byId = (shape, sql) => file(`-- @returns ${shape}`, 'declare @id int', sql);

await onDatabases(t, ['mssql'], async (t, database) => {
  await createShop(database);
  await database.query(`
    create table kinds (id int, ${VALUES.map(([type], at) => `Col${at} ${type} null`)});
    create table docs (id int, body xml);
    create table changing (id int, amount decimal(5, 1), name nvarchar(3), gone int);
    create table notes (id int identity primary key, body varchar(20));
    create table marks (n int);
    create table committing (n int);
    create table refusing (n int)
    go
    create trigger commits on committing after insert as begin commit; end
    go
    create trigger refuses on refusing after insert as begin
      if exists (select * from inserted where n = 0) begin rollback; insert into marks values (0); end
    end
    go
    insert into kinds values (1, ${VALUES.map(([, value]) => value)}), (2, ${VALUES.map(() => 'null')});
    insert into docs values (1, '<a/>');
    insert into changing values (1, 1.5, 'abc', 0)`);
  const sources = {
    star: byId('optional', 'select * from kinds where id = @id'),
    listed: byId(
      'optional',
      `select id, ${VALUES.map((_, at) => `Col${at}`)} from kinds where id = @id`,
    ),
    computed: byId(
      'first-or-null',
      `select id, freight * 2 as [Twice.Freight], freight + 1, team as [The Team] from orders where person = @id order by freight desc`,
    ),
    hidden: byId('first-or-null', 'select * from orders where person = @id order by -id'),
    summed: byId(
      'optional',
      'select person as id, sum(cast(freight as decimal(9, 2))) as total from orders where person = @id group by person',
    ),
    xml: byId('optional', 'select * from docs where id = @id'),
    twice: byId('optional', 'select person as id from orders where person = @id'),
    changing: byId('single', 'select * from changing where id = @id'),
  };
  const { get, post, read, call, logs, gateway } = await serve(
    t,
    database,
    {
      ...Object.fromEntries(
        Object.entries(sources).flatMap(([name, sql]) => [
          [`${name}.sql`, sql],
          [`fed/${name}.yaml`, feeding(name)],
        ]),
      ),
      'echo.sql': file(
        '-- @returns value',
        '-- @param id nullable',
        'declare @id int',
        'select @id as id',
      ),
      'amount.yaml': feeding('changing', 'amount'),
      'note.sql': "-- @returns value\ninsert into notes values ('a')\nselect scope_identity()",
      'latest.sql': '-- @returns value\nselect scope_identity()',
      'identity.yaml': 'parts: { note: note, latest: latest }',
      'pay.sql': byId('affected', 'update people set credit = credit + 1 where id = @id'),
      'divide.sql': byId('value', 'select 10 / @id'),
      'divides.yaml': 'parts: { first: divide, pay: pay }',
      'commit.sql': byId('none', 'insert into committing values (@id)'),
      'commits.yaml': 'parts: { pay: pay, second: commit }',
      'refuse.sql': byId('none', 'insert into refusing values (@id)'),
      'mark.sql': file(
        '-- @readonly',
        'declare @id int',
        'insert into marks values (@id) select 10 / @id as n',
      ),
      'marks.yaml': 'parts:\n  a: star\n  b: { query: mark, with: { id: $a.id } }',
      'broken.sql': 'select 1 as a\nfrom people\nwhere missing = 1',
      'lost.sql': 'select a from missing',
      'breaks.yaml': 'parts: { pay: pay, second: broken }',
      'loses.yaml': 'parts: { pay: pay, second: lost }',
    },
    { poolSize: 1 },
  );
  const inVariables = (name) => {
    const program = gateway.api.plans.get(name).programs.usual;
    const { facts } = new Memory(gateway.database.learntAbout(program.batch), program);
    const options = { traits: SQL_SERVER, inTransaction: false };
    return program.sqlFor(options, facts).rowVariables !== undefined;
  };

  await t.test('a source shows the row that it shows alone, cold and warm', async (t) => {
    for (const name of ['star', 'listed', 'computed', 'hidden', 'summed', 'xml']) {
      for (const id of [1, 1, 2, 3]) {
        const { text, body } = await get(`${name}?id=${id}`);
        t.equal(
          (await get(`fed/${name}?id=${id}`)).text,
          `{"a":${text},"b":${body?.id ?? null}}`,
          `${name} ${id}`,
        );
      }
      t.equal(inVariables(`fed/${name}`), name !== 'xml');
    }
  });

  await t.test('a second row is still an error', async (t) => {
    t.strictSame(await read('fed/twice?id=3'), { a: null, b: null });
    isProblem(t, await get('fed/twice?id=1'), 500, 'unexpected-result', { part: 'a' });
  });

  await t.test('a column that changes is never cut, lost or missed', async (t) => {
    const row = async () => (await read('fed/changing?id=1')).a;
    await row();
    t.strictSame(await row(), { id: 1, amount: 1.5, name: 'abc', gone: 0 });
    const define = (columns, values) =>
      database.query(
        `drop table changing\ngo\ncreate table changing (${columns})\ngo\ninsert into changing values (${values})`,
      );
    await define(
      'id int, amount decimal(7, 3), name nvarchar(9), gone int',
      "1, 1.125, 'abcdef', 0",
    );
    t.strictSame(await row(), { id: 1, amount: 1.125, name: 'abcdef', gone: 0 });
    await define('id int, amount decimal(7, 3)', '1, 2');
    t.strictSame(await row(), { id: 1, amount: 2 });
    await define('id int, amount decimal(7, 3), more int', '1, 2, 3');
    t.strictSame([await row(), await row()], Array(2).fill({ id: 1, amount: 2, more: 3 }));
  });

  await t.test('a value that does not fit is refused, also from a variable', async (t) => {
    t.match(await read('amount?id=1'), { b: 2 });
    await database.query('update changing set amount = 2.5');
    isProblem(t, await get('amount?id=1'), 500, 'unexpected-result', { part: 'b' });
  });

  await t.test("a part does not see an earlier part's identity", async (t) => {
    t.equal(await call('note'), 1);
    const { sql } = gateway.api.plans
      .get('identity')
      .programs.usual.sqlFor({ traits: SQL_SERVER, inTransaction: true }, NO_FACTS);
    t.match(sql, /sp_executesql N'[^']*select scope_identity\(\)/);
  });

  await t.test('an error names its part and line, and undoes the parts before it', async (t) => {
    for (const [name, file] of [
      ['breaks', 'broken.sql'],
      ['loses', 'lost.sql'],
    ]) {
      for (let turn = 0; turn < 2; turn++) {
        isProblem(t, await post(name, { id: 1 }), 500, 'query-failed', {
          part: 'second',
          outcome: 'rolled-back',
        });
        t.match(
          logs.findLast((line) => line.file),
          { file: new RegExp(file), line: /^[13]$/ },
        );
      }
    }
    t.equal(await call('pay', { id: 1 }), 1);
    t.equal(await database.value('select credit from people where id = 1'), 11);
  });

  await t.test('an error in an earlier part is not laid on a later one', async (t) => {
    for (let turn = 0; turn < 2; turn++)
      isProblem(t, await post('divides', { id: 0 }), 500, 'query-failed', { part: 'first' });
  });

  await t.test('a trigger that commits stores nothing', async (t) => {
    for (let turn = 0; turn < 2; turn++) {
      isProblem(t, await post('commits', { id: 1 }), 500, 'query-failed', {
        outcome: 'rolled-back',
      });
    }
    t.equal(await database.value('select count(*) from committing'), 0);
    t.equal(await database.value('select credit from people where id = 1'), 11);
  });

  await t.test('a failure never runs a change twice', async (t) => {
    const marked = () => database.value('select count(*) from marks');
    for (const [name, send] of [
      ['mark', (id) => get(`mark?id=${id}`)],
      ['refuse', (id) => post('refuse', { id })],
    ]) {
      for (const id of [1, 1]) t.equal((await send(id)).status, 200);
      const before = await marked();
      t.equal((await send(0)).status, 500);
      t.equal(await marked(), before + 1, name);
    }
    await read('marks?id=1');
    t.notOk(inVariables('marks'));
  });
});
