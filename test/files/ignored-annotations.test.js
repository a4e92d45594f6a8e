// An annotation that cannot be read stays a description, since stored files may have such a comment.
import t from 'tap';
import { file, loadErrors, serve } from '../support/gateway.js';

const SELECT = 'select 1 as id, @a as a';

for (const [line, sql, reason] of [
  ['@filter by region later', SELECT, /region later is not a known type/],
  ['@filter id', SELECT, /Write "@filter COLUMN TYPE/],
  ['@filter di int', SELECT, /does not select di. Did you mean id/],
  ['@filter id int, ID text', SELECT, /names id twice/],
  ['@filter id json', SELECT, /cannot be compared/],
  ['@filter id int', `${SELECT}; ${SELECT}`, /for the rows of one select/],
  ['@export to Excel every night', SELECT, /Write "@export"/],
  ['@export max=0', SELECT, /Write "@export"/],
  ['@export', 'delete from t returning id', /is for a read/],
  ['@export', `-- @returns single\n${SELECT}`, /one list, page or cursor/],
  ['@route the old /orders page', SELECT, /Write a method/],
  ['@route GET /a/:a', SELECT, /":a" cannot stand between two slashes/],
  ['@route GET /a 404', SELECT, /status is one of/],
  ['@route GET /{a}/{a}', SELECT, /stands twice/],
  [
    '@route GET /{a}',
    `-- @param a int claim=sub\n${SELECT}`,
    /no parameter that a caller can send/,
  ],
  ['@route GET /a', 'delete from t', /cannot be a GET/],
]) {
  await t.test(`${line} stays a description, with a warning`, async (t) => {
    const { read, gateway } = await serve(t, 'sqlite::memory:', { 'a.sql': `-- ${line}\n${sql}` });
    t.match(gateway.warnings, [/^a.sql:1: @\w+ is taken as description/]);
    t.match(gateway.warnings[0], reason);
    const [{ description, routes, exports, parameters }] = await read('/queries');
    t.strictSame(
      [description, routes, exports, parameters.length < 2],
      [line, undefined, undefined, true],
    );
  });
}

await t.test('one below the marker has no effect', async (t) => {
  const { gateway, get } = await serve(t, 'sqlite::memory:', {
    'a.sql': file('-- @export\nselect 1 as a'),
  });
  t.strictSame(gateway.warnings, [
    'a.sql:2: @export would have no effect here. Move it above the marker.',
  ]);
  t.equal((await get('a.csv')).status, 404);
});

await t.test('a cursor says what it lacks', async (t) => {
  const cursor = (rest) => `-- @returns cursor\n${rest}`;
  t.match(
    await loadErrors(t, {
      'a.sql': cursor('select id from t'),
      'b.sql': cursor('-- @key di\nselect id from t'),
      'c.sql': cursor('-- @key id\nselect id from t order by salary'),
      'd.sql': cursor('-- @key id\nselect a.id, b.id from a, b'),
      'e.sql': cursor('-- @key id\nselect id from t'),
      'f.yaml': 'parts:\n  a: { query: e, nest: { b: { query: e, match: id } } }',
    }),
    [
      /^a.sql:1: A cursor needs "-- @key/,
      /^b.sql:1: .*Did you mean id/,
      /^c.sql:3: .*salary, which it does not select/,
      /^d.sql:3: .*name of its own/,
      /^f.yaml:2: .*plain rows/,
    ],
  );
});
