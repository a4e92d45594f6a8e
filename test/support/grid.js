// A table full of ties, NULLs and awkward text, and the same selections made in memory.

// Every collation sorts the cities alike. The notes have punctuation, so they are only filtered.
const CITIES = ['aarhus', 'bergen', 'berlin', 'cork', 'lyon'];
export const NOTES = [
  '50% off',
  '50 off',
  'a_b',
  'axb',
  '[a]',
  'a',
  'a!b',
  "it's",
  'x]y[',
  '日本語',
  '',
];
const PRICES = [-3.5, 0, 0.01, 12.25, 12.5, 999.99];
const MOMENTS = [
  '1999-12-31T23:59:59',
  '2024-01-01T00:00:00',
  '2024-01-01T08:30:00.25',
  '2024-02-29T12:00:00',
];
export const VALUES = {
  Size: [1, 2, 3, 50],
  Price: PRICES,
  City: CITIES,
  Seen: MOMENTS,
  Open: [false, true],
  Note: NOTES,
};

export const GRID_FILTERS =
  'Size int, Price decimal(9, 2), City nvarchar(10), Seen datetime2(3), "Open" bit, Note nvarchar(10)';
export const GRID_COLUMNS = '"Id", "Size", "Price", "City", "Seen", "Open", "Note"';

export async function createGrid({ kind, sql, query }, { pick, chance }, count = 60) {
  const rows = Array.from({ length: count }, (_, at) => ({
    Id: (at * 37) % count,
    ...Object.fromEntries(
      Object.entries(VALUES).map(([name, all]) => [name, chance(0.2) ? null : pick(all)]),
    ),
  }));
  const literal = (value) => {
    if (typeof value === 'boolean') return kind === 'postgres' ? value : Number(value);
    if (typeof value !== 'string') return String(value);
    // The form that SQLite's own functions write.
    const text = kind === 'sqlite' && MOMENTS.includes(value) ? value.replace('T', ' ') : value;
    return `${kind === 'mssql' ? 'N' : ''}'${text.replaceAll("'", "''")}'`;
  };
  await query(`
    create table grid ("Id" int not null primary key, "Size" int, "Price" decimal(9, 2), "City" ${sql.text}(10),
      "Seen" ${sql.moment}, "Open" ${sql.flag}, "Note" ${sql.text}(10));
    insert into grid values ${rows.map((row) => `(${Object.values(row).map(literal).join()})`).join()}`);
  return rows;
}

const TESTS = {
  eq: (a, b) => a === b,
  ne: (a, b) => a !== b,
  lt: (a, b) => a < b,
  lte: (a, b) => a <= b,
  gt: (a, b) => a > b,
  gte: (a, b) => a >= b,
  in: (a, list) => list.includes(a),
  null: (a, wanted) => (a === null) === wanted,
  contains: (a, b) => a.includes(b),
  starts: (a, b) => a.startsWith(b),
};

export function passes(row, filters) {
  return Object.entries(filters).every(([name, value]) => {
    const [column, operator] = name.split('.');
    return (
      (row[column] !== null || /^(ne|null)$/.test(operator)) && TESTS[operator](row[column], value)
    );
  });
}

export function randomValue({ pick, below }, name) {
  const [column, operator] = name.split('.');
  const value = pick(VALUES[column]);
  if (operator === 'null') return below(2) === 0;
  if (operator === 'in') return Array.from({ length: below(4) }, () => pick(VALUES[column]));
  if (operator === 'starts') return value.slice(0, below(4));
  return operator === 'contains' ? value.slice(below(3)).slice(0, 1 + below(2)) : value;
}

export function randomFilters(random) {
  const names = Array.from({ length: random.below(4) }, () => {
    const column = random.pick(Object.keys(VALUES));
    const operators = Object.keys(TESTS).filter((operator) =>
      /^[lg]t/.test(operator)
        ? column !== 'Note'
        : /^(City|Note)$/.test(column) || !/contains|starts/.test(operator),
    );
    return `${column}.${random.pick(operators)}`;
  });
  return Object.fromEntries(names.map((name) => [name, randomValue(random, name)]));
}

/** Sorts as the database would. `terms` are written as in the `sort` parameter, such as `-Size`. */
export function sorted(rows, terms, kind) {
  const rank = (value) => (value === null ? (kind === 'postgres' ? 1 : -1) : 0);
  return rows.toSorted((a, b) => {
    for (const term of terms) {
      const [x, y] = [a, b].map((row) => row[term.replace('-', '')]);
      const order = rank(x) - rank(y) || (x < y ? -1 : Number(x > y));
      if (order) return term.startsWith('-') ? -order : order;
    }
    return 0;
  });
}

/** Follows a cursor to its end. `between` runs after each page. */
export async function allByCursor(call, name, parameters = {}, between = () => undefined) {
  const rows = [];
  for (let pages = 0, after = null; pages < 500; pages++) {
    const { items, next } = await call(name, { ...parameters, after });
    if (items.length === 0 && after) throw new Error('A cursor leads to an empty page.');
    rows.push(...items);
    if (!(after = next)) return rows;
    await between(items);
  }
  throw new Error('The cursor does not end.');
}
