// From files to plans: what will run, with which values, and how its results become the reply.
import t from 'tap';
import { textOf } from '../../dist/sql/tokens.js';
import { typeName } from '../../dist/sql/types.js';
import { file } from '../support/gateway.js';
import { plansOf, URLS } from './plans.js';

const QUERIES = {
  'order.sql': file(
    '-- @returns single',
    'declare @id int',
    'select id, customer from orders where id = @id',
  ),
  'orders.sql': file(
    '-- @key id',
    '-- @sort total',
    '-- @filter total int',
    'select id, customer, total from orders order by id',
  ),
  'customer.sql': file(
    '-- @returns optional',
    'declare @id int',
    'select name from customers where id = @id',
  ),
  'customers.sql': file('-- @param ids int[]', 'select name from customers where id in @ids'),
  'lines.sql': 'select orderId, product from lines',
  'cancel.sql': file(
    '-- @returns affected',
    'declare @id int',
    'delete from orders where id = @id',
  ),
  'mine.sql': file(
    '-- @param user claim=sub',
    'declare @user int',
    'select id from orders where customer = @user',
  ),
  'stock.sql': '-- @database depot\nselect product, amount from stock',
};
const SETTINGS = { databases: { depot: URLS.mssql } };

const sqlOf = ({ statements }) => statements.map(({ tokens }) => textOf(tokens).trim());

/** Where a variable's value comes from: a slot of the request, or an earlier step. */
function sourceOf(binding) {
  if (binding.kind === 'value') return `slot ${binding.slot}`;
  if (binding.kind === 'output') return `output ${binding.index} of step ${binding.step}`;
  const { takes, column, step } = binding.link;
  return `${takes} ${column} of step ${step}`;
}

/** A view in short: `single 0.1` is that shape, made of the second result set of the first step. */
function outline(view) {
  if (view.kind === 'object')
    return Object.fromEntries(view.members.map(([key, each]) => [key, outline(each)]));
  if (view.kind !== 'rows') return `${view.kind} ${view.step}`;
  const nests = view.nests.map(({ key, view: inner }) => ` { ${key}: ${outline(inner)} }`);
  return `${view.shape.name} ${view.step}.${view.set}${nests.join('')}`;
}

/** What a case may assert about a plan. */
const ASPECTS = {
  steps: ({ batch }) => batch.steps.map(({ part, query }) => (part ? `${part}=${query}` : query)),
  parameters: ({ parameters }) =>
    parameters.open.map(({ name, type }) => `${name} ${typeName(type)}`),
  bindings: ({ batch }) =>
    batch.steps.map(({ bindings }) =>
      Object.fromEntries([...bindings].map(([name, each]) => [name, sourceOf(each)])),
    ),
  feeds: ({ batch }) => batch.steps.map(({ feeds }) => feeds.map(({ label }) => label)),
  parents: ({ batch }) => batch.steps.map(({ parent }) => parent && [parent.step, parent.match]),
  expected: ({ batch }) => batch.steps.map(({ expected }) => expected?.map(({ rows }) => rows)),
  earlyEnds: ({ batch }) => batch.steps.map(({ earlyEnds }) => earlyEnds),
  sql: ({ batch }) => batch.steps.map(sqlOf),
  view: ({ view }) => outline(view),
  legs: ({ legs }) => legs.map(({ name = 'main', places }) => [name, places]),
  writes: ({ writes }) => writes,
  guarded: ({ guarded }) => guarded,
};

const CASES = [
  {
    name: 'a query is one step on the main database',
    sql: QUERIES['order.sql'],
    plan: {
      steps: ['it'],
      parameters: ['id int'],
      bindings: [{ '@id': 'slot 0' }],
      expected: [['one']],
      sql: [['select id, customer from orders where id = @id']],
      view: 'single 0.0',
      legs: [['main', [0]]],
      writes: false,
      guarded: false,
    },
  },
  {
    name: 'callers cannot send a parameter that a claim supplies',
    sql: QUERIES['mine.sql'],
    plan: { parameters: [], bindings: [{ '@user': 'slot 0' }], guarded: true },
  },
  {
    name: "a page's total takes a result set of its own",
    sql: file(
      '-- @returns page as rows',
      '-- @returns value as newest',
      'select id from orders order by id; select max(id) from orders',
    ),
    plan: {
      expected: [['all', 'all', 'one']],
      view: { rows: 'page 0.0', newest: 'value 0.2' },
      sql: [
        [
          'select id from orders order by id limit @gateway_page_size offset (cast(@gateway_page as bigint) - 1) * @gateway_page_size',
          'select count(*) as total from (select id from orders) as gateway_rows',
          'select max(id) from orders',
        ],
      ],
    },
  },
  {
    name: 'a page of a write is not counted, since that would write twice',
    sql: file(
      '-- @returns page',
      'with gone as (delete from orders returning id) select id from gone order by id',
    ),
    plan: {
      writes: true,
      sql: [
        [
          'with gone as (delete from orders returning id) select id from gone order by id',
          'select null as total',
        ],
      ],
    },
  },
  {
    name: 'a key gives no order to a list that has none',
    sql: file('-- @key id', 'select id from orders'),
    plan: { sql: [['select id from orders']] },
  },
  {
    name: "the name of a page's total says which branch ran",
    on: 'mssql',
    sql: file(
      '-- @returns page',
      'if 1 = 1 select a from t order by a else select b from u order by b',
    ),
    plan: {
      expected: [['all', 'all']],
      earlyEnds: [[0]],
      sql: [
        [
          'if 1 = 1',
          'select a from t order by a offset (cast(@gateway_page as bigint) - 1) * @gateway_page_size rows fetch next @gateway_page_size rows only',
          'select count(*) as total from (select a from t) as gateway_rows',
          'else',
          'select b from u order by b offset (cast(@gateway_page as bigint) - 1) * @gateway_page_size rows fetch next @gateway_page_size rows only',
          'select count(*) as total_1 from (select b from u) as gateway_rows',
        ],
      ],
    },
  },
  {
    name: 'a script may end before any of its results, if none can be skipped',
    on: 'mssql',
    sql: file(
      '-- @returns list as a',
      '-- @returns list as b',
      'select 1 as n if 1 = 1 return select 2 as n',
    ),
    plan: { earlyEnds: [[0, 1]] },
  },
  {
    name: 'an output parameter is part of the reply',
    on: 'mssql',
    sql: file('-- @param n output', 'declare @n int', 'exec p @n output'),
    plan: {
      parameters: [],
      bindings: [{ '@n': 'output 0 of step 0' }],
      expected: [[]],
      view: { n: 'output 0' },
      writes: true,
    },
  },
  {
    name: 'parts share a parameter by its name',
    yaml: 'parts: { a: order, b: cancel }',
    plan: {
      steps: ['a=order', 'b=cancel'],
      parameters: ['id int'],
      view: { a: 'single 0.0', b: 'affected 1' },
      writes: true,
    },
  },
  {
    name: 'a constant takes a parameter away from callers',
    yaml: 'parts: { a: { query: order, with: { id: 7 } } }',
    plan: { parameters: [], bindings: [{ '@id': 'slot 0' }] },
  },
  {
    name: 'a hidden part feeds one value to a later part',
    yaml: 'parts: { _a: order, b: { query: customer, with: { id: $_a.customer } } }',
    plan: {
      bindings: [{ '@id': 'slot 0' }, { '@id': 'one customer of step 0' }],
      feeds: [['_a.customer'], []],
      view: { b: 'optional 1.0' },
    },
  },
  {
    name: 'a column of many rows feeds a list',
    yaml: 'parts: { a: orders, b: { query: customers, with: { ids: $a.customer } } }',
    plan: { bindings: [{}, { '@ids': 'many customer of step 0' }] },
  },
  {
    name: 'a nested count reads the rows, so that each parent gets its own number',
    yaml: 'parts: { a: { query: orders, nest: { n: { query: lines, match: { id: orderId }, returns: count } } } }',
    plan: {
      steps: ['a=orders', 'a.n=lines'],
      parents: [undefined, [0, [{ parent: 'id', child: 'orderId' }]]],
      sql: [
        ['select id, customer, total from orders order by id'],
        ['select orderId, product from lines'],
      ],
      view: { a: 'list 0.0 { n: count 1.0 }' },
    },
  },
  {
    name: 'a nested part can run for each parent row',
    yaml: 'parts: { a: { query: orders, nest: { who: { query: customer, each: { id: customer } } } } }',
    plan: {
      bindings: [{}, { '@id': 'each customer of step 0' }],
      parents: [undefined, [0, undefined]],
      expected: [['all'], ['all']],
    },
  },
  {
    name: 'a part can be reshaped and reordered',
    yaml: 'parts: { n: { query: lines, returns: count }, top: { query: lines, returns: first, orderBy: -product } }',
    plan: {
      expected: [['all'], ['first']],
      sql: [
        ['select count(*) as total from (select orderId, product from lines) as gateway_rows'],
        ['select orderId, product from lines order by 2 desc'],
      ],
    },
  },
  {
    name: 'a composition inside another is flattened, with its links moved along',
    files: {
      'pair.yaml': 'parts: { a: order, b: { query: customer, with: { id: $a.customer } } }',
    },
    yaml: 'parts: { first: lines, both: pair }',
    plan: {
      steps: ['first=lines', 'both.a=order', 'both.b=customer'],
      bindings: [{}, { '@id': 'slot 0' }, { '@id': 'one customer of step 1' }],
      view: { first: 'list 0.0', both: { a: 'single 1.0', b: 'optional 2.0' } },
    },
  },
  {
    name: 'each database gets one leg, with all of its steps',
    yaml: 'parts: { a: lines, b: stock, c: order }',
    plan: {
      legs: [
        ['main', [0, 2]],
        ['depot', [1]],
      ],
    },
  },
];

for (const { name, on = 'postgres', sql, yaml, files, plan } of CASES) {
  t.test(name, async (t) => {
    const own = sql ? { 'it.sql': sql } : { ...QUERIES, ...files, 'it.yaml': yaml };
    const { it } = await plansOf(t, own, { ...SETTINGS, database: URLS[on] });
    for (const [aspect, expected] of Object.entries(plan)) {
      t.strictSame(ASPECTS[aspect](it), expected, aspect);
    }
  });
}

t.test('parts that cannot run together are refused', async (t) => {
  for (const [yaml, message] of [
    [
      'parts: { a: cancel, b: stock }',
      'A write is one transaction, on one database, but a is on the main database and b on the database depot.',
    ],
    [
      'parts: { a: stock, b: { query: customers, with: { ids: $a.product } } }',
      'b is on the main database, and cannot take a value from a on the database depot. Use a request parameter, or nest it with match.',
    ],
    ['parts: { a: it }', 'A composition cannot contain itself: it > it.'],
    [
      'parts: { a: { query: lines, returns: page } }',
      'a (lines.sql): A page needs a stable order. Add "order by" or @key to the query, or orderBy to the part.',
    ],
  ]) {
    const loading = plansOf(t, { ...QUERIES, 'it.yaml': yaml }, SETTINGS);
    await t.rejects(loading, { message: `it.yaml:1: ${message}` }, yaml);
  }
});
