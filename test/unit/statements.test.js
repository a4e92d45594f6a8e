import t from 'tap';
import { hasUnknownResults, returnsRows, unconditional, writes } from '../../dist/sql/effects.js';
import { textOf } from '../../dist/sql/tokens.js';
import { nestTransactions } from '../../dist/sql/transactions.js';
import { substitute } from '../../dist/sql/variables.js';
import { DIALECTS, mssql, postgres, sqlite, statementsIn } from './dialects.js';

const textsOf = (statements) => [...statements].map(({ tokens }) => textOf(tokens).trim());

t.test('a semicolon ends a statement only where it is code', async (t) => {
  for (const [dialects, sql, expected] of [
    [
      DIALECTS,
      "select ';' /* ; */ as a;; select 2; -- done",
      ["select ';' /* ; */ as a", 'select 2'],
    ],
    [DIALECTS, ' ; -- nothing', []],
    [[postgres], 'do $$ begin; end $$; select 1', ['do $$ begin; end $$', 'select 1']],
    [[sqlite, postgres], 'select 1 select 2', ['select 1 select 2']],
    [
      [sqlite],
      'create trigger x after insert on t begin select case when 1 then 2 end; end; select 1',
      ['create trigger x after insert on t begin select case when 1 then 2 end; end', 'select 1'],
    ],
    [
      [mssql],
      'create procedure p as select 1; select 2',
      ['create procedure p as select 1; select 2'],
    ],
  ]) {
    for (const dialect of dialects) {
      t.strictSame(textsOf(statementsIn(sql, dialect)), expected, `${dialect.name}: ${sql}`);
    }
  }
});

t.test('T-SQL with no semicolons is cut into its statements', async (t) => {
  // Each statement's verb, with a star if it returns rows.
  for (const [sql, expected] of [
    ['insert into a (x) (select 1) select 2', 'insert select*'],
    ['insert a select 1 union all select 2 select 3', 'insert select*'],
    ['insert into #t exec p @id, @c output select n from #t', 'insert select*'],
    ['update jobs set output = 1 where output is null delete t output deleted.a', 'update delete*'],
    ['declare c cursor for with x as (select 1 as a) select a from x open c', 'declare open'],
    ['select top 3 with ties (a + b) as s from t order by s', 'select*'],
    ['alter table t nocheck constraint all select 1', 'alter select*'],
    ['set nocount on (select 2 as b) union (select 3)', 'set select*'],
    ['declare @a int (select 1) union select 2 select @a ||= 1', 'declare select* select'],
    ['if (select 1) > 0 (select 1) else ((select 2))', 'if select* else select*'],
    ['select top (1) (select 1), abs((select 2)) from t (select 3)', 'select* select*'],
    ['with c as (select 1 as a) (select a from c) select 2', 'select* select*'],
    ['select {fn truncate(a, 2)}, throw from t', 'select*'],
    ['alter database d set offline with rollback immediate', 'alter'],
    ['select 1 done: select @a = 2', 'select* done select'],
    [
      'if @a = 1 select case when 1 = 1 then 1 else 2 end else begin return end',
      'if select* else begin return end',
    ],
  ]) {
    const statements = statementsIn(sql, mssql);
    t.equal(
      statements.map((each) => each.verb + (returnsRows(each, mssql.syntax) ? '*' : '')).join(' '),
      expected,
      sql,
    );
  }
});

t.test('writes are told from reads', async (t) => {
  for (const [dialect, sql, expected] of [
    [mssql, "select replace(name, 'update', 'x') as [delete] from t -- insert", false],
    [
      mssql,
      'declare @n int; select @n = 1; if @n = 1 select case when 1 = 1 then 2 else 3 end as a',
      false,
    ],
    [mssql, 'select 1 as a if 1 = 1 delete t', true],
    [mssql, 'with old as (select * from t) delete from old', true],
    [mssql, 'select * into copy from t', true],
    [mssql, '(select * into copy from t)', true],
    [mssql, 'select * into #t from t create index i on #t (a) drop table if exists #t, #u', false],
    [
      mssql,
      'declare @t table (a int) insert @t select a from t update top (1) @t set a = 1',
      false,
    ],
    [mssql, 'update x set a = 1 from t join #t as x on x.id = t.id delete from [#t]', false],
    [mssql, 'merge into tempdb..#t using s on 1 = 1 when matched then delete;', false],
    [mssql, 'update t set a = 1 from t join #t x on x.id = t.id', true],
    [mssql, 'update x set a = 1 from t x join #t on 1 = 1', true],
    [mssql, 'delete t output deleted.a into @gone', true],
    [mssql, 'delete #t output deleted.a into archive', true],
    [mssql, 'insert @t select a from (delete t output deleted.a) d', true],
    [mssql, 'insert #t exec p', true],
    [mssql, 'select * into ##shared from t', true],
    [mssql, 'drop table #t, t', true],
    [mssql, 'with c as (select * from t) delete c from c join #t on 1 = 1', true],
    [mssql, 'merge t using s on t.id = s.id when matched then update set n = 1;', true],
    [mssql, 'dbo.some_procedure @a', true],
    [postgres, 'select t.update, (replace(a, b, c)) from t', false],
    [postgres, 'with a as (update t set n = 1 returning n) select * from a', true],
    [sqlite, 'replace into t values (1)', true],
  ]) {
    t.equal(
      statementsIn(sql, dialect).some((each) => writes(each, dialect.syntax)),
      expected,
      sql,
    );
  }
});

t.test('the text tells whether rows come back, unless a procedure is called', async (t) => {
  for (const [dialect, sql, expected] of [
    [postgres, 'values (1)', 'rows'],
    [postgres, 'insert into t values (1) returning id', 'rows'],
    [postgres, 'with a as (delete from t returning id) insert into u select id from a', 'none'],
    [postgres, 'select 1 as n into copy', 'none'],
    [postgres, 'call p(1)', 'unknown'],
    [sqlite, 'pragma table_info(t)', 'rows'],
    [mssql, 'select top 1 @n += 1 from t', 'none'],
    [mssql, 'delete t output deleted.a into @gone', 'none'],
    [mssql, 'delete t output deleted.a into @gone output deleted.a', 'rows'],
    [mssql, 'insert into t exec p @a output', 'none'],
    [mssql, 'exec p', 'unknown'],
  ]) {
    const [statement] = statementsIn(sql, dialect);
    const told = returnsRows(statement, dialect.syntax) ? 'rows' : 'none';
    t.equal(hasUnknownResults(statement) ? 'unknown' : told, expected, sql);
  }
});

t.test('a select in a branch, a block or a script with goto may not run', async (t) => {
  for (const [sql, expected] of [
    ['select 1 if @a = 1 select 2 else select 3 select 4', ['select 1', 'select 4']],
    ['begin try select 1 end try begin catch select 2 end catch select 3', ['select 3']],
    ['begin tran select 1 commit', ['select 1']],
    ['goto done select 1 done: select 2', []],
  ]) {
    const certain = [...unconditional(statementsIn(sql, mssql))];
    t.strictSame(textsOf(certain.filter(({ verb }) => verb === 'select')), expected, sql);
  }
});

t.test("a file's own transaction becomes a savepoint", async (t) => {
  const [begin, undo, end] = ['savepoint', 'rollback to savepoint', 'release savepoint'].map(
    (words) => `${words} gateway_own`,
  );
  for (const [sql, expected, isolation] of [
    ['begin; select 1; commit', [begin, 'select 1', end]],
    ['start transaction; select 1; rollback', [begin, 'select 1', undo, end]],
    ['begin; commit and chain; end', [begin, end, begin, end]],
    ['begin isolation level serializable; commit', [begin, end], 'serializable'],
  ]) {
    const nested = nestTransactions(statementsIn(sql, postgres), postgres.syntax);
    t.strictSame([textsOf(nested.statements), nested.isolation], [expected, isolation], sql);
  }
});

t.test('a variable is replaced according to where it stands', async (t) => {
  for (const [dialect, sql, expected] of [
    [
      sqlite,
      'select @a where b in @b or c in (@c)',
      'select <plain> where b in <after-in> or c in (<inside-in>)',
    ],
    [
      postgres,
      'select 1 from @rows r, @more where true',
      'select 1 from <aliased> r, <plain> where true',
    ],
    [postgres, "select '@a' /* @b */, @c", "select '@a'  , <plain>"],
    [mssql, 'exec p @theirs = @ours', 'exec p @theirs = <plain>'],
  ]) {
    const [statement] = statementsIn(sql, dialect);
    t.equal(
      substitute(statement, dialect.syntax, (_, position) => `<${position}>`),
      expected,
      sql,
    );
  }
});
