import t from 'tap';
import { onEveryDatabase } from '../support/databases.js';
import { isProblem, serve } from '../support/gateway.js';

await onEveryDatabase(t, async (t, database) => {
  await database.query(
    'create table drifting (id int, a varchar(5)); insert into drifting values (1, null)',
  );
  const { get, read } = await serve(
    t,
    database,
    { 'all.sql': 'select * from drifting', 'a.sql': 'select a from drifting' },
    { poolSize: 1 },
  );

  await t.test('a table that changes needs no restart', async (t) => {
    for (const [change, row] of [
      ["update drifting set a = 'x'", { id: 1, a: 'x' }],
      ['alter table drifting add b int', { id: 1, a: 'x', b: null }],
      [
        // SQL Server checks a batch against the table as it was, so each is one of its own.
        "drop table drifting; create table drifting (id varchar(5), a int); insert into drifting values ('one', 2)",
        { id: 'one', a: 2 },
      ],
      ['alter table drifting drop column a', { id: 'one' }],
    ]) {
      await read('a');
      for (const statement of change.split('; ')) await database.query(statement);
      t.strictSame([await read('all'), await read('all')], [[row], [row]], change);
    }
    isProblem(t, await get('a'), 500, 'query-failed');
  });
});
