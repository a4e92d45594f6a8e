// Each query takes one parameter, @id, and every contender runs the same SQL.

export function queriesFor({ top }) {
  return {
    employee: {
      shape: 'single',
      sql: 'select id, first_name, last_name, title from staff where id = @id',
    },
    manager: {
      shape: 'optional',
      sql: 'select m.id, m.first_name, m.last_name from staff s join staff m on m.id = s.boss where s.id = @id',
    },
    recent: {
      shape: 'list',
      sql: top(
        10,
        'id, customer, ordered, freight from orders where staff_id = @id order by id desc',
      ),
    },
    regions: {
      shape: 'list',
      sql: 'select code, name from regions where staff_id = @id order by code',
    },
    order: { shape: 'single', sql: 'select id, staff_id, freight from orders where id = @id' },
    wide: { shape: 'list', sql: 'select * from orders where id <= @id order by id' },
    orders: {
      shape: 'list',
      sql: 'select id, customer, ordered, freight from orders where id <= @id order by id',
    },
    lines: {
      shape: 'list',
      sql: 'select order_id, product, price, quantity from lines where order_id <= @id order by order_id, product',
    },
    visit: { shape: 'none', sql: 'insert into visits values (@id)' },
    audit: { shape: 'none', sql: 'insert into audit values (@id)' },
  };
}

const PAGE = ['employee', 'manager', 'recent', 'regions'];

export const WORKLOADS = {
  page: { title: 'four-part page', parts: PAGE, id: 3, isDeployed: true },
  delayed: { title: 'four-part page, 5 ms away', parts: PAGE, id: 3, delayMs: 5 },
  dependent: {
    title: 'three dependent levels, 5 ms away',
    parts: ['order', 'employee', 'recent'],
    // The column of the part before, which is that part's @id.
    takes: { employee: 'staff_id', recent: 'id' },
    id: 250,
    delayMs: 5,
  },
  row: { title: 'one row', parts: ['employee'], id: 3 },
  rows: { title: '830 rows of 14 columns', parts: ['wide'], id: 830 },
  nested: { title: '100 orders with 300 lines', parts: ['orders', 'lines'], id: 100, nested: true },
  write: {
    title: 'two inserts and a read',
    parts: ['visit', 'audit', 'regions'],
    id: 3,
    writes: true,
  },
};

/** The gateway's folder: a file for each query, and a composition for each workload. */
export function gatewayFiles(queries) {
  const sql = Object.entries(queries).map(([name, { shape, sql }]) => [
    `${name}.sql`,
    `-- @returns ${shape}\ndeclare @id int\n-- @query\n${sql}`,
  ]);
  const partOf = (takes) => (part, at, parts) =>
    takes?.[part]
      ? `  ${part}: { query: ${part}, with: { id: $${parts[at - 1]}.${takes[part]} } }`
      : `  ${part}: ${part}`;
  const yaml = Object.entries(WORKLOADS).map(([name, { parts, nested, takes }]) => [
    `w/${name}.yaml`,
    nested
      ? 'parts:\n  orders: { query: orders, nest: { lines: { query: lines, match: { id: order_id } } } }'
      : `parts:\n${parts.map(partOf(takes)).join('\n')}`,
  ]);
  return Object.fromEntries([...sql, ...yaml]);
}

/** The same reply, put together by hand from each part's rows. */
export function assemble({ parts, nested }, queries, results) {
  if (nested) {
    const [orders, lines] = results;
    const byId = new Map(orders.map((order) => [order.id, (order.lines = [])]));
    for (const line of lines) byId.get(line.order_id).push(line);
    return { orders };
  }
  const reply = {};
  for (const [at, part] of parts.entries()) {
    const { shape } = queries[part];
    reply[part] =
      shape === 'list' ? results[at] : shape === 'none' ? null : (results[at][0] ?? null);
  }
  return reply;
}
