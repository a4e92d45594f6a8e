// A SQLite process keeps prepared statements, and with each of them the columns' names and the way
// to convert their values. None of that may outlive its schema, or be used for another file.
import t from 'tap';
import { databaseFor } from '../support/databases.js';
import { bearer, file, folderWith, isProblem, SECRET, serve } from '../support/gateway.js';

const FILES = {
  'rows.sql': '-- @export\nselect * from items',
  'source.sql': '-- @returns single\nselect code, amount, flag, day from items',
  'store.sql': 'insert into copies values (@code, @amount)',
  'copy.yaml':
    'parts: { s: source, w: { query: store, with: { code: $s.code, amount: $s.amount } } }',
  'owners.sql': 'select code from owners',
  'nested.yaml': 'parts: { o: { query: owners, nest: { items: { query: rows, match: code } } } }',
  'stamp.sql': file(
    '-- @returns affected',
    'declare @at datetime',
    'update visits set n = n + 1 where at = @at',
  ),
};

// The same statements fit both schemas, and each schema's conversions would damage the other's values.
const NUMBERS = {
  sql: `
    create table items (code int, amount decimal, flag boolean, day date);
    insert into items values (7, 1.5, 1, '2024-01-02 00:00:00');
    create table owners (code int); insert into owners values (7);
    create table copies (code int, amount real);
    create table visits (at datetime primary key, n int)`,
  row: { code: 7, amount: 1.5, flag: true, day: '2024-01-02' },
  changed: 1,
};
const TEXTS = {
  sql: `
    create table items (day text, flag int, amount text, code text);
    insert into items values ('2024-01-02 00:00:00', 2, '01234567.890', '007');
    create table owners (code text); insert into owners values ('007');
    create table copies (code text, amount text);
    create table visits (at datetime, n int)`,
  row: { day: '2024-01-02 00:00:00', flag: 2, amount: '01234567.890', code: '007' },
  changed: 2,
};
/** One moment in two forms. Where it is the primary key, an update may change only one of them. */
const VISITS = "insert into visits values ('2024-01-02T03:04:05', 0), ('2024-01-02 03:04:05', 0)";
const DROP = 'drop table items; drop table owners; drop table copies; drop table visits';

async function answersBy(t, { read, call, get }, database, { row, changed }, headers) {
  const { code, amount } = row;
  t.strictSame(await read('rows', headers), [row], 'a read');
  const exported = await get('rows', { ...headers, accept: 'application/x-ndjson' });
  t.strictSame(JSON.parse(exported.text), row, 'an export');
  t.strictSame(await read('nested', headers), { o: [{ code, items: [row] }] }, 'a nest');
  await database.query('delete from copies');
  t.strictSame((await call('copy', {}, headers)).s, row, 'the reply of a write');
  t.strictSame(await database.query('select * from copies'), [{ code, amount }], 'what it stored');
  t.equal(await call('stamp', { at: '2024-01-02T03:04:05' }, headers), changed, 'a write by key');
}

await t.test('after a migration, values are read and stored by the new schema', async (t) => {
  const database = await databaseFor(t, 'sqlite', `${NUMBERS.sql}; ${VISITS}`);
  const client = await serve(t, database, FILES, { poolSize: 2 });
  await answersBy(t, client, database, NUMBERS);
  for (const schema of [TEXTS, NUMBERS]) {
    await database.query(`${DROP}; ${schema.sql}; ${VISITS}`);
    await answersBy(t, client, database, schema);
  }
});

await t.test("tenants that share a process never get each other's conversions", async (t) => {
  const a = await databaseFor(t, 'sqlite', `${NUMBERS.sql}; ${VISITS}`);
  const b = await databaseFor(t, 'sqlite', `${TEXTS.sql}; ${VISITS}`);
  const version = (database) => database.value('select * from pragma_schema_version');
  t.equal(await version(a), await version(b), 'the version of the schema cannot tell them apart');
  const folder = folderWith(t, { 'tenants.yaml': `a: ${a.url}\nb: ${b.url}\n` });
  const client = await serve(t, 'sqlite::memory:', FILES, {
    jwtSecret: SECRET,
    tenantClaim: 'tid',
    tenantsFile: `${folder}/tenants.yaml`,
  });
  for (let round = 0; round < 2; round++) {
    await answersBy(t, client, a, NUMBERS, await bearer({ tid: 'a' }));
    await answersBy(t, client, b, TEXTS, await bearer({ tid: 'b' }));
  }
});

await t.test('a change to the schema that is rolled back is forgotten', async (t) => {
  const database = await databaseFor(t, 'sqlite', 'create table t (v int not null)');
  const { post, call } = await serve(t, database, {
    'remake.sql': '-- @returns none\ndrop table t; create table t (v boolean not null)',
    'add.sql': '-- @returns value\ninsert into t values (2) returning v',
    'fail.sql': 'insert into t values (null)',
    'undone.yaml': 'parts: { a: remake, b: add, c: fail }',
  });
  isProblem(t, await post('undone'), 422, 'constraint-violation');
  t.equal(await call('add'), 2);
});
