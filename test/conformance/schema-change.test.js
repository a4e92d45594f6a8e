import t from 'tap';
import { databaseFor, onEveryDatabase } from '../support/databases.js';
import { bearer, folderWith, isProblem, SECRET, serve } from '../support/gateway.js';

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

  const ledger = (code, amount) => `create table ledger (code ${code}, amount ${amount})`;
  const [OLD, NEW] = [ledger('int', 'real'), ledger('varchar(9)', 'decimal(12, 2)')];
  const SOURCE = 'create table source (code varchar(9), amount decimal(12, 2))';
  const COPY = {
    '_source.sql': '-- @returns single\nselect code, amount from source',
    '_add.sql': 'insert into ledger values (@code, @amount)',
    'ledger.sql': '-- @returns page\nselect * from ledger order by code',
    'copy.yaml':
      'parts: { s: _source, n: { query: _add, with: { code: $s.code, amount: $s.amount } } }',
  };
  const WHOLE = [{ code: '007', amount: 1234567.89 }];

  await t.test('a passed value is stored by the types of today', async (t) => {
    await database.query(`${OLD}; ${SOURCE}; insert into source values ('1', 2.5)`);
    const { call, read } = await serve(t, database, COPY, { poolSize: 1 });
    await call('copy');
    await call('copy');
    await database.query("drop table ledger; update source set code = '007', amount = 1234567.89");
    await database.query(NEW);
    await call('copy');
    t.strictSame((await read('ledger')).items, WHOLE);
  });

  await t.test('a write sorts by the right column after the columns have moved', async (t) => {
    const rows = 'insert into prices (id, price) values (1, 9), (2, 5)';
    await database.query(
      `create table picks (id int); create table prices (id int, price int); ${rows}`,
    );
    const { call } = await serve(t, database, {
      '_cheapest.sql': '-- @key id\n-- @returns first\nselect * from prices',
      '_pick.sql': 'insert into picks values (@id)',
      'pick.yaml': `parts:
        s: { query: _cheapest, orderBy: price }
        n: { query: _pick, with: { id: $s.id } }`,
    });
    await call('pick');
    await call('pick');
    for (const sql of ['drop table prices', 'create table prices (price int, id int)', rows])
      await database.query(sql);
    await call('pick');
    t.equal(Number(await database.value('select count(*) as n from picks where id = 2')), 3);
  });

  await t.test("what one tenant's database taught is not applied to another's", async (t) => {
    const tables = (own, row) => `${own}; ${SOURCE}; insert into source values (${row})`;
    const behind = await databaseFor(t, database.kind, tables(OLD, "'1', 2.5"));
    const ahead = await databaseFor(t, database.kind, tables(NEW, "'007', 1234567.89"));
    const folder = folderWith(t, { 'tenants.yaml': `behind: ${behind.url}\nahead: ${ahead.url}` });
    const settings = {
      jwtSecret: SECRET,
      tenantClaim: 'tid',
      tenantsFile: `${folder}/tenants.yaml`,
    };
    await t.test('each stores its own values', async (t) => {
      const { call, read } = await serve(t, database, COPY, settings);
      const tokens = await Promise.all(['behind', 'ahead'].map((tid) => bearer({ tid })));
      for (const token of [...tokens, ...tokens]) await call('copy', {}, token);
      t.strictSame((await read('ledger', tokens[1])).items, [...WHOLE, ...WHOLE]);
      t.strictSame((await read('ledger', tokens[0])).items[0], { code: 1, amount: 2.5 });
    });
  });
});
