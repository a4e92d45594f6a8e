import t from 'tap';
import { file, loadErrors } from '../support/gateway.js';

const FILES = {
  'row.sql': file('-- @returns single', 'select id from t'),
  'rows.sql': 'select id from t order by id',
  'one.sql': file('declare @id int', 'select id from t where id = @id order by id'),
  'many.sql': file('-- @param ids int[]', 'select id from t where id in @ids'),
  'table.sql': file('declare @rows table (id int)', 'select id from @rows'),
  'mine.sql': file('-- @param id claim=sub', 'declare @id int', 'select id from t where id = @id'),
  'touch.sql': file('declare @id int = 1', 'update t set id = @id'),
  'pair.yaml': 'parts: { left: row, right: row }',
  'ok.js': 'export default () => 1',
  'named.js': 'export const project = () => 1',
  'throws.js': "throw new Error('not today')",
  'plain-schema.js': "export const schema = { type: 'object' }; export default () => 1",
};
const second = (first, part) => `parts:\n  a: ${first}\n  b: ${part}`;
const taking = (first, reference, query = 'one', name = 'id') =>
  second(first, `{ query: ${query}, with: { ${name}: ${reference} } }`);
const nested = (child) => `parts:\n  a:\n    query: rows\n    nest: { b: ${child} }`;
const projected = (path, more = '') => `parts: { a: row }\nproject: ${path}\n${more}`;

async function refused(t, cases, files, database) {
  for (const [text, line, message] of cases) {
    const errors = await loadErrors(t, { ...files, 'bad.yaml': text }, database);
    t.ok(
      errors.length === 1 &&
        errors[0].startsWith(`bad.yaml:${line}: `) &&
        errors[0].includes(message),
      message,
      { errors },
    );
  }
}

t.test('a reference that cannot be followed is refused with its line and the way out', (t) =>
  refused(
    t,
    [
      [
        'parts:\n  a: { query: one, with: { id: $b.id } }\n  b: row',
        2,
        'Put that part before this one',
      ],
      [taking('row', '$A.id'), 3, 'names no earlier part. Did you mean a?'],
      [taking('row', '$12.50'), 3, 'Write $$12.50 for that text'],
      [taking('rows', '$a.id'), 3, 'has many values, and id takes one'],
      [taking('pair', '$a.id'), 3, 'go on with one of: left, right'],
      [taking('pair', '$a.left'), 3, 'Write $a.left.COLUMN'],
      [taking('touch', '$a.id'), 3, 'reply is "affected"'],
      [taking('{ query: row, returns: none }', '$a.id'), 3, 'under a key that starts with _'],
      [
        taking(
          '{ query: rows, nest: { c: { query: one, each: { id: id } } } }',
          '$a.c.id',
          'many',
          'ids',
        ),
        3,
        'Nest this part under them',
      ],
      [taking('row', '$a.id', 'mine'), 3, 'bound to a claim'],
      [taking('rows', '$a.id', 'table', 'rows'), 3, 'rows cannot come from another part'],
      [
        second('row', '{ query: rows, returns: page, with: { page: $a.id } }'),
        3,
        'page cannot come from another part',
      ],
      [taking('nothing', '$a.id'), 2, 'There is no query nothing'],
      [nested('{ query: one, each: { id: id }, match: id }'), 4, 'either match or each'],
      [nested('{ query: one, each: {} }'), 4, 'at least one'],
      [nested('{ query: one, each: { di: id } }'), 4, 'each: one has no parameter di'],
      [nested('{ query: one, each: { id: id }, with: { id: 1 } }'), 4, 'both with and each'],
      [nested('{ query: touch, each: { id: id } }'), 4, 'each is for reads'],
      [nested('{ query: mine, each: { id: id } }'), 4, 'bound to a claim'],
      [nested('{ query: many, each: { ids: id } }'), 4, 'ids is a list'],
      [second('row', '{ query: one, each: { id: id } }'), 3, 'each is not a known key'],
    ],
    FILES,
  ),
);

t.test('so is a projection that cannot be used', (t) =>
  refused(
    t,
    [
      [projected('./gone.js'), 2, 'there is no file gone.js'],
      [projected('./row.sql'), 2, '.js, .mjs, .ts file'],
      [projected('./named.js'), 2, 'export default'],
      [projected('./throws.js'), 2, 'throws.js cannot be loaded: not today'],
      [projected('./plain-schema.js'), 2, 'zod 4'],
      [projected('./ok.js', 'result: a'), 3, 'result contradicts project'],
      [projected('./ok.js', 'params: { unit: { default: kg } }'), 3, 'give it a type'],
    ],
    FILES,
  ),
);

t.test('a source that SQL cannot capture names the way out', async (t) => {
  const source = (text) => ({ ...FILES, 'source.sql': file('-- @returns single', text) });
  const cases = (message) => [[taking('source', '$a.id'), 3, message]];
  // Loading makes no connection.
  const [mssql, postgres] = ['mssql', 'postgres'].map(
    (scheme) => `${scheme}://app:x@127.0.0.1/shop`,
  );
  await refused(t, cases('Pass the value in an output parameter'), source('exec dbo.Next'), mssql);
  await refused(
    t,
    cases('worked out twice'),
    source('insert into t output newid() as id default values'),
    mssql,
  );
  await refused(
    t,
    cases('Put that in a variable first'),
    source('select 1 as id; update t set id = scope_identity()'),
    mssql,
  );
  await refused(t, cases('Make it a function'), source('call next_id(null)'), postgres);
});
