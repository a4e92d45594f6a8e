import t from 'tap';
import { onDatabases } from '../support/databases.js';
import { file, isProblem, serve } from '../support/gateway.js';
import { createShop } from '../support/shop.js';

const feeding = (source, column = 'id') =>
  `parts:\n  a: ${source}\n  b: { query: name, with: { id: $a.${column} } }`;

await onDatabases(t, ['mssql'], async (t, database) => {
  await createShop(database);
  await database.query(`
    create table notes (id int identity primary key, body varchar(20));
    create sequence tickets start with 1;
    go
    create procedure freights @person int as select freight from orders where person = @person order by id
    go
    create procedure boss_of @person int, @boss int output, @name nvarchar(20) output as
      select @boss = boss, @name = name from people where id = @person
  `);
  const { get, read, call } = await serve(t, database, {
    'name.sql': file(
      '-- @returns value',
      'declare @id int',
      'select name from people where id = @id',
    ),
    'people.sql': 'select id from people order by id',
    'branches.sql': file(
      '-- @returns optional',
      'declare @n int',
      'if @n = 0 return\nif @n = 1 select 1 as id else select top 1 id from people order by credit desc',
    ),
    'branches-fed.yaml': feeding('branches'),
    'counts.sql': file(
      '-- @returns first as first',
      '-- @returns value as seen',
      'select id from people order by id desc\nselect @@rowcount as n',
    ),
    'counts-fed.yaml': feeding('counts', 'first.id'),
    'scratch.sql': file(
      '-- @returns single',
      'declare @t table (id int); insert into @t values (2); select * into #t from @t; select * from #t',
    ),
    'scratch-fed.yaml': feeding('scratch'),
    'identity.sql': file(
      '-- @returns single',
      "begin tran; insert into notes values ('a'); select * from notes where id = scope_identity(); commit",
    ),
    'identity-fed.yaml': feeding('identity'),
    'bare.sql': file(
      '-- @returns value',
      "insert into notes values ('b'); select scope_identity()",
    ),
    'bare-fed.yaml': feeding('bare', 'column1'),
    'ticket.sql': file('-- @writes', '-- @returns value', 'select next value for tickets as id'),
    'ticket-fed.yaml': feeding('ticket'),
    'aliased.sql': file(
      '-- @returns single',
      'update p set credit = p.credit + 1 output inserted.id, inserted.credit from dbo.people p where p.id = 2',
    ),
    'aliased-fed.yaml': feeding('aliased'),
    'freights.sql': file(
      '-- @readonly',
      '-- @returns values',
      'declare @person int',
      'exec freights @person',
    ),
    'some.sql': file(
      '-- @returns values',
      'declare @person int',
      'if @person = 1 return; select id from orders where person = @person order by id',
    ),
    'each.yaml':
      'result: a\nparts:\n  a: { query: people, nest: { all: { query: freights, each: { person: id } }, some: { query: some, each: { person: id } } } }',
    'out.sql': file(
      '-- @readonly',
      '-- @param boss output',
      '-- @param name output',
      'declare @person int, @boss int, @name nvarchar(20)',
      'exec boss_of @person, @boss output, @name output',
    ),
    'out-fed.yaml': feeding('out', 'boss'),
    'short.sql': file('-- @returns value', 'declare @name nvarchar(3)', 'select @name as name'),
    'out-cut.yaml': 'parts:\n  _a: out\n  b: short',
  });

  await t.test('whichever branch of a script gives the rows, they are passed on', async (t) => {
    t.strictSame(await read('branches-fed?n=1'), { a: { id: 1 }, b: 'Ada' });
    t.strictSame(await read('branches-fed?n=2'), { a: { id: 3 }, b: 'Łucja' });
    t.strictSame(await read('branches-fed?n=0'), { a: null, b: null });
  });

  await t.test('a script cannot tell that its rows are kept', async (t) => {
    t.strictSame(await read('counts-fed'), { a: { first: { id: 3 }, seen: 3 }, b: 'Łucja' });
    t.strictSame(await read('scratch-fed'), { a: { id: 2 }, b: 'Zoë' });
    t.strictSame(await call('identity-fed'), { a: { id: 1, body: 'a' }, b: 'Ada' });
    t.strictSame(await call('bare-fed'), { a: 2, b: 'Zoë' });
    t.strictSame(
      [await call('ticket-fed'), await call('ticket-fed')],
      [
        { a: 1, b: 'Ada' },
        { a: 2, b: 'Zoë' },
      ],
    );
    t.strictSame(await call('aliased-fed'), { a: { id: 2, credit: 21 }, b: 'Zoë' });
  });

  await t.test('each runs a procedure, or a script that may return early', async (t) => {
    t.strictSame(await read('each'), [
      { id: 1, all: [5.5, 2, 9.25], some: [] },
      { id: 2, all: [5.5, 1], some: [12, 14] },
      { id: 3, all: [], some: [] },
    ]);
  });

  await t.test('an output parameter is passed on, and never cut', async (t) => {
    t.strictSame(await read('out-fed?person=2'), { a: { boss: 1, name: 'Zoë' }, b: 'Ada' });
    t.strictSame(await read('out-cut?person=2'), { b: 'Zoë' });
    isProblem(t, await get('out-cut?person=3'), 500, 'query-failed', { part: 'b' });
  });
});

await t.test('on SQL Server, a second output clause keeps the keys of a write', async (t) => {
  const { gateway } = await serve(t, 'mssql://app:x@127.0.0.1/shop', {
    'name.sql': file('declare @id bigint', 'select name from people where id = @id'),
    'add.sql': file(
      '-- @returns single',
      "insert into people (name) output inserted.* values ('x')",
    ),
    'fed.yaml': feeding('add'),
  });
  t.match(
    gateway.api.plans.get('fed').programs.usual.text,
    /insert into people \(name\) +output try_cast\(inserted\.\[id\] as bigint\), case .+ end into @gateway_kept_0 \(c0, c1\) output inserted\.\* values/,
  );
});

await onDatabases(t, ['mssql'], async (t, database) => {
  await database.query(`
    create table owners (id int primary key);
    create table pets (id int identity primary key, owner int references owners (id));
    insert into owners values (1)`);
  const files = {
    'add.sql': '-- @returns single\ninsert into pets (owner) output inserted.id values (1)',
    'plain.sql': 'insert into pets (owner) values (1)',
    'scratch.sql': 'create table #t (a int); select a from #t',
    'echo.sql': file('-- @returns value', 'declare @id int', 'select @id as id'),
    'fed.yaml': 'result: b\nparts: { a: add, b: { query: echo, with: { id: $a.id } } }',
  };
  const { call } = await serve(t, database, files, { poolSize: 1 });
  await call('plain');
  await call('scratch');
  t.equal(
    await call('plain'),
    1,
    'a foreign key is checked as ever once a session has temp tables',
  );
  t.equal(await call('fed'), 3, 'and in a write whose rows are kept');
});
