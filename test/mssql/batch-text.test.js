// These need no server: they pin the T-SQL that is sent.
import t from 'tap';
import { file, serve } from '../support/gateway.js';

const { gateway } = await serve(t, 'mssql://user:password@127.0.0.1:1/db', {
  'person.sql': file(
    '-- @returns single',
    'declare @id int',
    "select name from people where id = @ID and name <> 'it''s' -- why",
  ),
  'orders.sql': file(
    '-- @returns page',
    '-- @param ids int[]',
    'declare @least money',
    'select id from orders where id in @ids and freight > @least order by id',
  ),
  'pay.sql': file('declare @id int', 'update people set credit = 1 where id = @id'),
  'search.sql': file('declare @q nvarchar(9)', 'select id from people where contains(name, @q)'),
  'read.yaml': 'parts:\n  person: person\n  orders: orders',
  'write.yaml': 'parts:\n  pay: pay\n  person: person',
});
const textOf = (name) =>
  gateway.plans.get(name).program.text.replace(/ +/g, ' ').split('\n').filter(Boolean);

t.test('plain selects are sent as they are, with their parameters renamed', async (t) => {
  const rows =
    "select id from orders where id in (select c0 from openjson(@p2) with (c0 int '$')) and freight > cast(@p1 as money)";
  t.strictSame(textOf('read'), [
    '-- @p0: id int',
    '-- @p1: least money',
    '-- @p2: ids nvarchar(max)',
    '-- @p3: page int',
    '-- @p4: pageSize int',
    "select name from people where id = @p0 and name <> 'it''s';",
    `${rows} order by id offset (cast(@p3 as bigint) - 1) * @p4 rows fetch next @p4 rows only;`,
    `select count(*) as total, @p3 as page, @p4 as page_size from (${rows} ) as gateway_rows ;`,
  ]);
});

t.test('a write nests each part, counts rows and commits within the batch', async (t) => {
  t.strictSame(textOf('write'), [
    '-- @p0: id int',
    'begin try',
    'begin transaction; begin transaction;',
    'declare @gateway_sets int, @gateway_misfits int, @gateway_changes int, @gateway_rows int, @gateway_start datetime2 = sysutcdatetime();',
    "exec sp_executesql N'",
    "update people set credit = 1 where id = @id', N'@id int', @p0;",
    'select @@rowcount as gateway_end_of_step;',
    'select @gateway_sets = 0, @gateway_misfits = 0, @gateway_changes = 0;',
    "exec sp_executesql N' begin ",
    "select name from people where id = @id and name <> ''it''''s''; set @gateway_rows = @@rowcount; set @gateway_sets = @gateway_sets + 1;" +
      " if @gateway_sets = 1 and @gateway_rows <> 1 set @gateway_misfits = 1; end; '," +
      " N'@id int, @gateway_sets int output, @gateway_misfits int output, @gateway_changes int output, @gateway_rows int output'," +
      ' @p0, @gateway_sets output, @gateway_misfits output, @gateway_changes output, @gateway_rows output;',
    'select @@rowcount as gateway_end_of_step;',
    "if @gateway_sets <> 1 or @gateway_misfits > 0 throw 50000, 'gateway: a part did not return what it declares', 1;",
    "if datediff(millisecond, @gateway_start, sysutcdatetime()) > @gateway_budget throw 50000, 'gateway: the deadline passed before the commit', 1;",
    'if @gateway_commits = 1 begin commit; commit; end else rollback;',
    'end try',
    'begin catch',
    'if @@trancount > 0 rollback;',
    'throw;',
    'end catch',
  ]);
});

t.test('a parameter stays a variable where T-SQL takes no expression', async (t) => {
  t.match(textOf('search').join('\n'), "contains(name, @q)', N'@q nvarchar(9)', @v0;");
});
