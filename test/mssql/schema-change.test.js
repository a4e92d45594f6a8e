// The driver learns the types of columns from a database. No reply, and no stored value, may ever
// follow from a type that has changed since, or from another tenant's.
import t from 'tap';
import { databaseFor, onDatabases } from '../support/databases.js';
import { bearer, file, folderWith, SECRET, serve } from '../support/gateway.js';
import { proxyFor } from '../support/proxy.js';

/** For each column: its type and a value before the migration, and after it. */
const COLUMNS = {
  code: ['int', 7, 'varchar(30)', '007'],
  amount: ['real', 1.5, 'decimal(12, 2)', 1234567.89],
  due: ['date', '2024-01-02', 'datetime2(3)', '2024-01-02T03:04:05.678'],
  label: ['varchar(3)', 'abc', 'varchar(9)', 'abcdefghi'],
  rate: ['decimal(5, 1)', 1.5, 'decimal(7, 3)', 1.125],
};
const NAMES = Object.keys(COLUMNS);
const each = (text) => NAMES.map((name) => text(name, COLUMNS[name]));
const [BEFORE, AFTER] = [0, 2].map((at) => ({
  columns: each((name, column) => `${name} ${column[at]}`),
  values: each((_, column) => `'${column[at + 1]}'`),
  row: Object.fromEntries(each((name, column) => [name, column[at + 1]])),
}));

const schema = ({ columns, values }) => `
  create table source (${columns}); insert into source values (${values});
  create table child (${columns}); insert into child values (${values});
  create table receiver (${columns});
  create table visits (n int)`;

const passed = `{ ${each((name) => `${name}: $_s.${name}`).join(', ')} }`;
const FILES = {
  'one.sql': '-- @returns single\nselect * from source',
  'touch.sql': `-- @returns single\nupdate source set label = label output ${each((name) => `inserted.${name}`)}`,
  'store.sql': `insert into receiver values (${each((name) => `@${name}`)})`,
  'copy.yaml': `parts: { _s: one, stored: { query: store, with: ${passed} } }`,
  'copy-output.yaml': `parts: { _s: touch, stored: { query: store, with: ${passed} } }`,
  'stored.sql': 'select * from receiver',
  'echo.sql': file('-- @returns value', 'declare @label varchar(9)', 'select @label as label'),
  'shown.yaml': 'parts: { s: one, label: { query: echo, with: { label: $s.label } } }',
  'parents.sql': 'select * from source',
  'children.sql': '-- @returns count\nselect * from child',
  'visit.sql': 'insert into visits values (1)',
  ...Object.fromEntries(
    NAMES.flatMap((name) => {
      const nest = `p: { query: parents, nest: { n: { query: children, match: ${name} } } }`;
      return [
        [`by-${name}.yaml`, `result: p\nparts: { ${nest} }`],
        [`visit-by-${name}.yaml`, `result: p\nparts: { _v: visit, ${nest} }`],
      ];
    }),
  ),
};

/** Two requests at once take both connections of the pool. */
const onBoth = (request) => Promise.all([request(), request()]);

await onDatabases(t, ['mssql'], async (t, database) => {
  await database.query(schema(BEFORE));
  const { read, call } = await serve(t, database, FILES, { poolSize: 2 });

  const check = async (t, { row }) => {
    const visits = await database.value('delete from receiver; select count(*) as n from visits');
    await onBoth(() => call('copy'));
    await onBoth(() => call('copy-output'));
    await onBoth(() => call('store', row));
    t.strictSame(await read('stored'), Array(6).fill(row), 'each write stores the exact values');
    for (let turn = 0; turn < 2; turn++)
      t.strictSame(await onBoth(() => read('shown')), Array(2).fill({ s: row, label: row.label }));
    for (const name of NAMES) {
      const expected = Array(2).fill([{ ...row, n: 1 }]);
      t.strictSame(await onBoth(() => read(`by-${name}`)), expected, `a nest by ${name}`);
      t.strictSame(await onBoth(() => call(`visit-by-${name}`)), expected, 'the same in a write');
    }
    t.equal(
      await database.value('select count(*) from visits'),
      visits + 2 * NAMES.length,
      'no write is stored twice',
    );
  };

  await t.test('values are exact before a migration', (t) => check(t, BEFORE));

  await t.test('they are exact after it, on connections that are warm', async (t) => {
    const alterations = ['source', 'child', 'receiver'].flatMap((table) => [
      `delete from ${table}`,
      ...AFTER.columns.map((column) => `alter table ${table} alter column ${column}`),
    ]);
    const rows = ['source', 'child'].map(
      (table) => `insert into ${table} values (${AFTER.values})`,
    );
    await database.query([...alterations, ...rows].join('\ngo\n'));
    await check(t, AFTER);
  });

  const proxy = await proxyFor(t, database);
  const old = await databaseFor(t, 'mssql', schema(BEFORE));
  const oldProxy = await proxyFor(t, old);

  await t.test('two tenants whose tables differ each get their own types', async (t) => {
    const folder = folderWith(t, { 'tenants.yaml': `old: ${oldProxy.url}\nnew: ${proxy.url}` });
    const { read, call } = await serve(t, database, FILES, {
      jwtSecret: SECRET,
      tenantClaim: 'tid',
      tenantsFile: `${folder}/tenants.yaml`,
      poolSize: 1,
    });
    await database.query('delete from receiver');
    const tenants = [
      [await bearer({ tid: 'old' }), BEFORE.row],
      [await bearer({ tid: 'new' }), AFTER.row],
    ];
    for (let turn = 0; turn < 3; turn++) {
      for (const each of [proxy, oldProxy]) each.reset();
      for (const [token, row] of tenants) {
        await call('copy', {}, token);
        t.strictSame(await read('shown', token), { s: row, label: row.label });
        t.strictSame(await read('by-code', token), [{ ...row, n: 1 }]);
        t.strictSame(await read('by-due', token), [{ ...row, n: 1 }]);
      }
    }
    t.strictSame([proxy.trips, oldProxy.trips], [4, 4], 'neither undoes what the other has taught');
    for (const [token, row] of tenants)
      t.strictSame(await read('stored', token), Array(3).fill(row));
  });
});

await onDatabases(t, ['mssql'], async (t, database) => {
  const LONG = 'a-key-of-over-twenty-characters';
  /** The parent's key type, the child's, the child's new one, and then the parent's and the child's keys. */
  const CASES = {
    text: ['int', 'int', 'varchar(9)', ['7'], ['7', 'x']],
    long: ['varchar(40)', 'int', 'varchar(40)', [LONG], [LONG]],
    number: ['varchar(9)', 'varchar(9)', 'int', ['7', 'x'], ['7']],
  };
  const files = { 'visit.sql': FILES['visit.sql'] };
  const tables = ['create table visits (n int)'];
  for (const [name, [parent, child]] of Object.entries(CASES)) {
    tables.push(`create table ${name}_p (k ${parent})`, `create table ${name}_c (k ${child})`);
    const nest = `p: { query: ${name}-p, nest: { n: { query: ${name}-c, match: k } } }`;
    files[`${name}-p.sql`] = `select k from ${name}_p order by k`;
    files[`${name}-c.sql`] = `-- @returns count\nselect k from ${name}_c`;
    files[`${name}.yaml`] = `result: p\nparts: { ${nest} }`;
    files[`${name}-visit.yaml`] = `result: p\nparts: { _v: visit, ${nest} }`;
  }
  await database.query(tables.join(';'));
  const { read, call } = await serve(t, database, files, { poolSize: 1 });

  await t.test("a nest finds its children when only the child's key has changed", async (t) => {
    for (const [name, [, , type, parents, children]] of Object.entries(CASES)) {
      t.strictSame([await read(name), await call(`${name}-visit`)], [[], []]);
      const fill = (table, keys) =>
        `insert into ${table} values ${keys.map((key) => `('${key}')`)}`;
      await database.query(`
        alter table ${name}_c alter column k ${type}
        go
        ${fill(`${name}_p`, parents)}; ${fill(`${name}_c`, children)}`);
      const expected = parents.map((key) => Number(children.includes(key)));
      for (const reply of [await read(name), await call(`${name}-visit`)])
        t.strictSame(
          reply.map(({ n }) => n),
          expected,
          name,
        );
    }
    t.equal(await database.value('select count(*) from visits'), 6, 'no write is stored twice');
  });
});
