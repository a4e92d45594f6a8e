import t from 'tap';
import { onEveryDatabase } from '../support/databases.js';
import { isProblem, serve } from '../support/gateway.js';

await onEveryDatabase(t, async (t, database) => {
  await database.query(
    'create table drifting (id int, a varchar(5)); insert into drifting values (1, null); create table visits (n int)',
  );
  const { get, read, call } = await serve(
    t,
    database,
    {
      'all.sql': 'select * from drifting',
      'a.sql': 'select a from drifting',
      'visit.sql': 'insert into visits values (1); select * from drifting',
    },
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
      await call('visit');
      for (const statement of change.split('; ')) await database.query(statement);
      t.strictSame(await call('visit'), [row], change);
      t.strictSame([await read('all'), await read('all')], [[row], [row]], change);
    }
    t.equal(Number(await database.value('select count(*) from visits')), 8);
    isProblem(t, await get('a'), 500, 'query-failed');
  });
});
