import fc from 'fast-check';
import t from 'tap';
import { readQuery } from '../../dist/catalog/query-file.js';
import { mssql } from '../../dist/databases/mssql/sql/dialect.js';
import { postgres } from '../../dist/databases/postgres/sql/dialect.js';
import { sqlite } from '../../dist/databases/sqlite/sql/dialect.js';
import { sqlLike } from '../support/sql-like.js';

function read(text, dialect) {
  const problems = [];
  const query = readQuery({ name: 'q', file: 'q.sql', text }, dialect, (message, line) =>
    problems.push({ message, line }),
  );
  return { query, problems };
}

for (const dialect of [mssql, postgres, sqlite]) {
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
