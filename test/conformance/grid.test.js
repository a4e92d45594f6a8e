// Any mix of filters, sort and cursor, against the same selection in memory.
import t from 'tap';
import { mapEach } from '../../dist/plan/slices.js';
import { onEveryDatabase } from '../support/databases.js';
import { serve } from '../support/gateway.js';
import {
  allByCursor,
  createGrid,
  GRID_COLUMNS,
  GRID_FILTERS,
  passes,
  randomFilters,
  randomValue,
  sorted,
} from '../support/grid.js';
import { randomFrom, scaled, SEED } from '../support/random.js';

const SORTABLE = ['Size', 'Price', 'City', 'Seen', 'Open'];
const HEADER = `-- @key "Id"\n-- @sort Size, Price, City, Seen, "Open"\n-- @filter ${GRID_FILTERS}\n-- @export\n`;

/** Each query has its SQL, its own order, and a test of which rows it selects. */
const formsFor = ({ sql: { top }, kind }) => ({
  plain: [`select ${GRID_COLUMNS} from grid order by "Id" desc`, ['-Id']],
  star: [
    `select * from grid g where g."Id" < 9 or "Id" > 20 order by g."Size" desc`,
    ['-Size'],
    (rows) => rows.filter(({ Id }) => Id < 9 || Id > 20),
  ],
  limited: [
    top(40, `${GRID_COLUMNS} from grid order by "Price"`),
    ['Price'],
    (rows) => sorted(rows, ['Price', 'Id'], kind).slice(0, 40),
  ],
  union: [
    `with low as (select * from grid where "Id" < 30) select ${GRID_COLUMNS} from low union all select ${GRID_COLUMNS} from grid where "Id" >= 30 order by 4, 2 desc`,
    ['City', '-Size'],
  ],
  grouped: [
    `select "Id", max("Size") as "Size", min("Price") as "Price", "City", "Seen", "Open", "Note" from grid group by "Id", "City", "Seen", "Open", "Note" order by "Seen"`,
    ['Seen'],
  ],
});

await onEveryDatabase(t, async (t, database) => {
  const random = randomFrom(SEED);
  const rows = await createGrid(database, random);
  const forms = formsFor(database);
  const files = Object.entries(forms).flatMap(([name, [sql]]) =>
    ['list', 'count', 'page', 'cursor'].map((shape) => [
      `${name}/${shape}.sql`,
      `-- @returns ${shape}\n${shape === 'count' ? HEADER.replace('-- @export\n', '') : HEADER}${sql}`,
    ]),
  );
  const { call, post, read, gateway } = await serve(t, database, Object.fromEntries(files));

  await t.test('the files are sound', async (t) => {
    const { queries } = await read('/validate');
    t.strictSame(
      queries.flatMap(({ error, warnings }) => error ?? warnings),
      [],
    );
  });

  for (const [name, [, own, allowed = (all) => all]] of Object.entries(forms)) {
    await t.test(`a ${name} select gives the rows that memory gives`, async (t) => {
      for (let turn = 0; turn < scaled(database.kind === 'mssql' ? 8 : 30); turn++) {
        const filters = randomFilters(random);
        const columns = new Set(
          Array.from({ length: random.below(4) }, () => random.pick(SORTABLE)),
        );
        const terms = [...columns].map((column) => random.pick(['', '-']) + column);
        const given = { ...filters, sort: terms.join() };
        const kept = allowed(rows).filter((row) => passes(row, filters));
        const wanted = sorted(kept, [...terms, ...own, 'Id'], database.kind);
        const pageSize = random.pick([3, 7, 20]);
        const { items, total } = await call(`${name}/page`, { ...given, pageSize, page: 2 });
        const exported = (await post(`${name}/cursor.ndjson`, given, { accept: '*/*' })).text;
        t.strictSame(
          {
            list: await call(`${name}/list`, given),
            count: await call(`${name}/count`, filters),
            page: { items, total },
            cursor: await allByCursor(call, `${name}/cursor`, { ...given, pageSize }),
            exported: exported
              .split('\n')
              .slice(0, -1)
              .map((line) => JSON.parse(line).Id)
              .sort(),
          },
          {
            list: wanted,
            count: wanted.length,
            page: { items: wanted.slice(pageSize, 2 * pageSize), total: wanted.length },
            cursor: wanted,
            exported: wanted.map(({ Id }) => Id).sort(),
          },
          JSON.stringify(given),
        );
      }
    });
  }

  await t.test('the SQL holds the filters that are given, and none of their values', async (t) => {
    const plan = gateway.api.find('plain/cursor');
    const programFor = (filters) =>
      plan.programs.for(plan.read({ entries: Object.entries(filters) }));
    const sqlFor = async (filters) => (await programFor(filters)).text;
    const differing = [];
    for (let turn = 0; turn < scaled(400); turn++) {
      const filters = randomFilters(random);
      // `.null` becomes `is null` or `is not null`, so its value does change the SQL.
      const others = Object.entries(filters).map(([name, value]) => [
        name,
        name.endsWith('null') ? value : randomValue(random, name),
      ]);
      if ((await sqlFor(filters)) !== (await sqlFor(Object.fromEntries(others))))
        differing.push(filters);
    }
    t.strictSame(differing, []);
    t.notMatch(await sqlFor({}), /where/);
    t.notMatch(await sqlFor({ 'Note.eq': "' or 1=1" }), /1=1|Size\W+ (=|is)/);
    const first = await programFor({});
    t.equal(await programFor({}), first);
    // This stands in for thousands of other programs.
    await gateway.surroundings.kept.get(
      'others',
      () => mapEach([], Object),
      () => 48 * 2 ** 20 - 100,
    );
    t.not(await programFor({}), first, 'the programs that are kept are bounded');
  });
});
