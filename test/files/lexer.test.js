import fc from 'fast-check';
import t from 'tap';
import { readQuery } from '../../dist/catalog/query-file.js';
import { mssql } from '../../dist/databases/mssql/sql/dialect.js';
import { postgres } from '../../dist/databases/postgres/sql/dialect.js';
import { sqlite } from '../../dist/databases/sqlite/sql/dialect.js';
import { returnsRows } from '../../dist/sql/effects.js';
import { tokenize } from '../../dist/sql/lexer.js';

const PIECES = [
  "'",
  '"',
  '`',
  '[',
  ']',
  '(',
  ')',
  '--',
  '/*',
  '*/',
  '\n',
  ' ',
  '$$',
  '$a$',
  'E',
  'N',
  '\\',
  '@',
  '@a',
  '<',
  ';',
  ',',
  '=',
  '.',
  '1',
  'é',
  '\ud83d',
];
const WORDS = [
  'select',
  'with',
  'as',
  'declare',
  'table',
  'int',
  'set',
  'insert',
  'into',
  'values',
  'begin',
  'end',
  'case',
  'exec',
  'go',
  'order by',
  '-- @query\n',
  '-- @param',
  '-- @returns',
  '-- @sort',
];
const sqlLike = fc
  .array(
    fc.oneof(
      fc.constantFrom(...PIECES),
      fc.constantFrom(...WORDS.map((word) => ` ${word} `)),
      fc.string({ maxLength: 3 }),
    ),
    { maxLength: 40 },
  )
  .map((pieces) => pieces.join(''));

function read(text, dialect) {
  const problems = [];
  const query = readQuery({ name: 'q', file: 'q.sql', text }, dialect, (message, line) =>
    problems.push({ message, line }),
  );
  return { query, problems };
}

for (const dialect of [mssql, postgres, sqlite]) {
  t.test(`the ${dialect.name} lexer ends, and loses no text`, async (t) => {
    const keepsText = (text) => {
      const tokens = tokenize(text, dialect.syntax);
      return (
        tokens.every((token) => token.text !== '') &&
        tokens.map((token) => token.text).join('') === text
      );
    };
    t.equal(
      fc.check(fc.property(sqlLike, keepsText), { seed: 1, numRuns: 2000 }).counterexample,
      null,
    );
    for (const piece of PIECES) t.ok(keepsText(piece.repeat(50_000)), JSON.stringify(piece));
  });

  t.test(
    `any text either loads for ${dialect.name} or is refused at one of its lines`,
    async (t) => {
      const isHandled = (text) => {
        const { query, problems } = read(text, dialect);
        return (
          (query !== undefined || problems.length > 0) &&
          problems.every(({ line }) => line >= 1 && line <= text.split('\n').length)
        );
      };
      t.equal(
        fc.check(fc.property(sqlLike, isHandled), { seed: 2, numRuns: 2000 }).counterexample,
        null,
      );
    },
  );
}

t.test('only real parameters count', async (t) => {
  for (const [dialect, sql, names] of [
    [
      mssql,
      "select @a, @@rowcount, '@b''@c', N'@d', [@e]]@f], \"@g\" -- @h\n/* /* @i */ @j */",
      ['a'],
    ],
    [mssql, 'declare @x int = @a, @t table (n int) select @x from @t', ['a']],
    [mssql, 'exec @status = p @left = @right, @other = @Right output', ['status', 'right']],
    [mssql, 'insert into t exec p @left = @a select 1 where @b = 1', ['a', 'b']],
    [
      postgres,
      "select a@>b, a<@ b, a<@array[1], a@@b, a@?b, $x$@c$x$, E'\\'@d', a[@e], @f::int, n<@g",
      ['e', 'f', 'g'],
    ],
    [postgres, 'declare @max int\n-- @query\nselect n<@max, tags<@allowed', ['max']],
    [sqlite, 'select `@a`, [@b], @c /* /* @d */', ['c']],
  ]) {
    const { query, problems } = read(sql, dialect);
    t.strictSame([query.parameters.map(({ name }) => name), problems], [names, []], sql);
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
    const { statements } = read(sql, mssql).query;
    t.equal(
      statements.map((each) => each.verb + (returnsRows(each, mssql.syntax) ? '*' : '')).join(' '),
      expected,
      sql,
    );
  }
});

t.test('writes are told from reads', async (t) => {
  for (const [dialect, sql, writes] of [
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
    t.equal(read(sql, dialect).query.writes, writes, sql);
  }
});

t.test('transaction control that cannot nest is refused', async (t) => {
  for (const [dialect, sql, refused] of [
    [mssql, 'begin tran update t set n = 1 commit', false],
    [mssql, 'set implicit_transactions off select 1', false],
    [postgres, 'begin; begin; commit; commit', true],
    [mssql, 'set implicit_transactions on', true],
    [mssql, 'save tran a; update t set n = 1; rollback tran a', false],
    [mssql, "begin select 'commit' as [rollback] end", false],
    [postgres, 'update t set n = 1; end', true],
    [postgres, "prepare transaction 'x'", true],
    [postgres, 'savepoint a; update t set n = 1; rollback to a', false],
    [postgres, 'select transaction from t', false],
    [sqlite, 'begin; select 1', true],
    [sqlite, 'create trigger x after insert on t begin select 1; select 2; end; select 1', false],
  ]) {
    t.equal(read(sql, dialect).problems.length > 0, refused, sql);
  }
});
