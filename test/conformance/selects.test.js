// Random selects as a list, a count, pages and a sort. The raw query on the same database is the oracle.
import t from 'tap';
import { onEveryDatabase } from '../support/databases.js';
import { folderWith, serve, writeFiles } from '../support/gateway.js';
import { plainSession } from '../support/plain-session.js';
import { createFilms, randomSelect } from '../support/random-selects.js';
import { randomFrom, scaled, SEED } from '../support/random.js';

const COMPOSITIONS = Object.fromEntries(
  ['count', 'page'].map((shape) => [
    `${shape}.yaml`,
    `result: it\nparts:\n  it: { query: list, returns: ${shape} }`,
  ]),
);
const caseless = (value) => JSON.stringify(value).toLowerCase();

await onEveryDatabase(t, async (t, database) => {
  await createFilms(database, randomFrom(SEED));
  const plain = await plainSession(t, database);
  const folder = folderWith(t);
  const { read, gateway } = await serve(t, database, folder, { poolSize: 1 });
  /** Returns the warnings, or undefined if a documented limit keeps the files from loading. */
  const load = (sql) => {
    writeFiles(folder, { 'list.sql': sql, ...COMPOSITIONS });
    try {
      gateway.load();
      return gateway.warnings.join();
    } catch (error) {
      if (database.kind === 'mssql' && /which it does not select/.test(error.message))
        return undefined;
      throw error;
    }
  };

  async function pagesOf(size, total, more = '') {
    const rows = [];
    for (let page = 1; page === 1 || (page - 1) * size < total; page++) {
      const reply = await read(`page?page=${page}&pageSize=${size}${more}`);
      if (reply.total !== total)
        throw new Error(`A page gives the total ${reply.total}, for ${total}.`);
      rows.push(...reply.items);
    }
    return rows;
  }

  /** For each thing that is checked, what the gateway gave and what it should have given. */
  async function compare(random, { sql, unordered, places, merges }) {
    const warnings = load(sql);
    if (warnings === undefined || /in place of the star/.test(warnings)) return undefined;
    const raw = await plain(sql);
    const list = await read('list');
    const isValues = raw.names.length === 1 && raw.names[0] === '';
    const arrays = (rows) => rows.map((row) => Object.values(row));
    const bag = (rows) => rows.map(merges ? caseless : (row) => JSON.stringify(row)).sort();
    const ownOrder = (rows) => rows.map((row) => caseless(places.map((place) => row[place - 1])));
    const size = random.pick([2, 3, 7]);
    const pages = await pagesOf(size, raw.rows.length);
    const keys = Object.keys(pages[0] ?? {});
    const isOwnName = (name, at) => name !== '' && raw.names.indexOf(name) === at;
    const pairs = {
      list: [bag(isValues ? list.map((value) => [value]) : arrays(list)), bag(raw.rows)],
      // Validation would say if the order that breaks the ties had failed, and been left out.
      ties: [
        (await read('/validate')).queries
          .flatMap((query) => query.warnings)
          .filter((text) => /rows that tie/.test(text)),
        [],
      ],
      count: [await read('count'), raw.rows.length],
      pages: [bag(arrays(pages)), bag(raw.rows)],
      order: [ownOrder(arrays(pages)), ownOrder(raw.rows)],
      keys: [keys, isValues ? keys : Object.keys(list[0] ?? {})],
      names: [keys, keys.map((key, at) => (isOwnName(raw.names[at], at) ? raw.names[at] : key))],
    };

    const at = random.below(keys.length);
    const isSortable =
      keys.length > 0 && !/^"<d/.test(caseless(raw.rows[0][at])) && !/,|^-/.test(keys[at]);
    // After a star, a column has no name to sort by until it has one of its own.
    if (
      !isSortable ||
      (/\*(?!\))/.test(sql) &&
        raw.names.filter((name) => name.toLowerCase() === keys[at].toLowerCase()).length !== 1)
    )
      return pairs;
    const descending = random.chance(0.5);
    load(`-- @sort "${keys[at].replaceAll('"', '""')}"\n${sql}`);
    const sort = `sort=${encodeURIComponent((descending ? '-' : '') + keys[at])}`;
    const all = await plain(`${unordered} order by ${at + 1}${descending ? ' desc' : ''}`);
    const ranks = all.rows.map((row) => caseless(row[at]));
    // Text that differs only in its case may or may not tie, so within it no order is asked for.
    const isExact = raw.rows.every((row) => typeof row[at] !== 'string');
    const byCase = /^"x"$/i.test(caseless(raw.rows[0][at]));
    const expected = raw.rows.toSorted(
      (a, b) => ranks.indexOf(caseless(a[at])) - ranks.indexOf(caseless(b[at])),
    );
    const order = (rows) =>
      rows.map((row, index) => [
        caseless(row[at]),
        isExact && !byCase ? ownOrder(rows)[index] : '',
      ]);
    for (const [name, rows] of Object.entries({
      'sorted list': await read(`list?${sort}`),
      'sorted pages': await pagesOf(size, raw.rows.length, `&${sort}`),
    })) {
      if (isValues && name === 'sorted list') continue;
      pairs[name] = [
        [bag(arrays(rows)), order(arrays(rows)), Object.keys(rows[0])],
        [bag(raw.rows), order(expected), keys],
      ];
    }
    return pairs;
  }

  let compared = 0;
  const rounds = scaled(database.kind === 'mssql' ? 30 : 80);
  for (let round = 0; round < rounds; round++) {
    const random = randomFrom(SEED * 1e6 + round);
    const select = randomSelect(random, database.kind);
    const pairs = await compare(random, select).catch((error) => ({
      failure: [error.message, ''],
    }));
    if (!pairs) continue;
    compared++;
    const side = (at) =>
      Object.fromEntries(
        Object.entries(pairs).map(([name, pair]) => [name, JSON.stringify(pair[at])]),
      );
    t.strictSame(side(0), side(1), select.sql);
  }
  t.ok(compared > rounds * 0.9, 'nearly all selects can be rewritten');
});
