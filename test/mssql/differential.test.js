// Random scripts, each run raw through the plain driver and through the gateway under every shape.
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import t from 'tap';
import { Connection, Request, TYPES } from 'tedious';
import { readSettings } from '../../dist/databases/mssql/settings.js';
import { onDatabases } from '../support/databases.js';
import { file, folderWith, serve, writeFiles } from '../support/gateway.js';
import { randomScript, SCRIPT_ROWS, SCRIPT_TABLES } from '../support/random-scripts.js';
import { randomFrom, scaled, SEED } from '../support/random.js';

const [NOT_FOUND, MISFIT] = [
  { status: 404, code: 'not-found' },
  { status: 500, code: 'unexpected-result' },
];
const objects = (ids) => ids.map((id) => ({ id }));
const ok = (body) => ({ status: 200, body });
const one = (none, show) => (ids) =>
  ids.length > 1 ? MISFIT : ids.length ? ok(show(ids[0])) : none;
const first = (none) => (ids) => (ids.length ? ok({ id: ids[0] }) : none);
/** What each shape answers for the ids of a result set. */
const SHAPES = {
  list: (ids) => ok(objects(ids)),
  single: one(NOT_FOUND, (id) => ({ id })),
  optional: one(ok(null), (id) => ({ id })),
  first: first(NOT_FOUND),
  'first-or-null': first(ok(null)),
  value: one(ok(null), (id) => id),
  values: ok,
  'map by id': (ids) => ok(Object.fromEntries(ids.map((id) => [id, { id }]))),
  count: (ids) => ok(ids.length),
  page: (ids) =>
    ok({
      items: objects(ids.slice(0, 2)),
      page: 1,
      pageSize: 2,
      total: ids.length,
      pageCount: Math.ceil(ids.length / 2),
    }),
  json: one(ok(null), (id) => id),
  affected: undefined,
  none: undefined,
};
const STATUSES = { 50404: 404, 50000: 422, 2627: 409, 547: 422 };
const [INSERT, DELETE, UPDATE] = [0xc3, 0xc4, 0xc5];

/** A session of the plain driver. Each run gives the result sets, the first error, and the last DML's count. */
async function plainSession(t, url) {
  const { server, port, database, authentication, options } = readSettings(url).config;
  const connection = new Connection({
    server,
    authentication,
    options: { ...options, port, database },
  });
  connection.connect();
  await once(connection, 'connect');
  t.teardown(() => connection.close());
  return (sql, x) =>
    new Promise((resolve) => {
      const run = { sets: [], changes: 0 };
      connection.debug.token = ({ name, curCmd, rowCount, number }) => {
        if (name === 'ERROR') run.error ??= number;
        if ([INSERT, DELETE, UPDATE].includes(curCmd)) run.changes = rowCount;
      };
      const request = new Request(sql, () => resolve(run));
      request.on('columnMetadata', () => run.sets.push([]));
      request.on('row', (row) =>
        run.sets.at(-1).push(row.length > 1 ? row.map(({ value }) => value) : row[0].value),
      );
      request.addParameter('x', TYPES.Int, x ?? 0);
      connection.execSql(request);
    });
}

/** The replies that are right, given what the script did raw. */
function answers(shape, { sets, error, changes }, hasSelect) {
  const show = SHAPES[shape];
  if (error) {
    // A second row fails the request before the script gets to its own error.
    const earlier = show?.(sets[0] ?? []) === MISFIT ? [MISFIT] : [];
    return [{ status: STATUSES[error] ?? 500 }, ...earlier];
  }
  if (!show) return [ok(shape === 'none' ? null : changes)];
  return [sets.length > 1 || !hasSelect ? MISFIT : show(sets[0] ?? [])];
}

await onDatabases(t, ['mssql'], async (t, database) => {
  await database.query(`${SCRIPT_TABLES}; ${SCRIPT_ROWS}`);
  const plain = await plainSession(t, database.url);
  const folder = folderWith(t, {
    '_mark.sql': 'insert into marks values (1)',
    '_after.sql': '-- @returns value\nselect 42 as n',
  });
  const { post, gateway } = await serve(t, database, folder, { poolSize: 1 });
  const STATE = 'select id, a from t order by id; select count(*) as n from marks';
  const [initial] = (await plain(STATE)).sets;
  /** What is stored, which is then put back as it was. */
  async function takeStored() {
    const [rows, [marks]] = (await plain(STATE)).sets;
    if (marks > 0 || !isDeepStrictEqual(rows, initial))
      await plain(`delete from marks; delete from t; ${SCRIPT_ROWS}`);
    return { rows, marks };
  }

  async function runRaw(script, x) {
    const raw = await plain(script, x);
    const [[open]] = (await plain('select @@trancount as n; if @@trancount > 0 rollback')).sets;
    if (open > 0) raw.error ??= 266;
    await plain('set nocount off; set xact_abort off');
    return { ...raw, rows: (await takeStored()).rows };
  }

  /** Loads the script under each shape that it can have, and gives those by their file's name. */
  function load(script) {
    const names = new Map(Object.keys(SHAPES).map((shape) => [shape.split(' ')[0], shape]));
    for (const [name, shape] of names) {
      writeFiles(folder, {
        [`${name}.sql`]: file(`-- @returns ${shape}`, 'declare @x int', script),
        [`${name}-composed.yaml`]: `parts:\n  _mark: _mark\n  it: ${name}\n  after: _after`,
      });
    }
    try {
      gateway.load();
    } catch (error) {
      for (const { file, message } of error.problems) {
        if (!/^(count|page)\.sql$/.test(file) || !/cannot be (derived|counted)/.test(message))
          throw error;
        const name = file.replace('.sql', '');
        for (const each of [file, `${name}-composed.yaml`]) rmSync(join(folder, each));
        names.delete(name);
      }
      gateway.load();
    }
    return names;
  }

  const tally = { scripts: 0, requests: 0, succeeded: 0, warned: 0 };
  // With fewer scripts, chance decides whether enough of their requests succeed.
  for (let round = 0; round < Math.max(12, scaled(12)); round++) {
    const random = randomFrom(SEED * 1e6 + round);
    const [{ script, hasSelect }, x] = [randomScript(random), random.below(5)];
    const raw = await runRaw(script, x);
    const { rows } = raw;
    // Under nocount, the plain driver is not told how many rows changed.
    if (script.includes('nocount on')) {
      raw.changes = (await runRaw(script.replaceAll('nocount on', 'nocount off'), x)).changes;
    }

    const differences = [];
    for (const [name, shape] of load(script)) {
      for (const isComposed of [false, true]) {
        const query = isComposed ? `${name}-composed` : name;
        const reply = await post(query, name === 'page' ? { x, pageSize: 2 } : { x });
        const { status, body } = reply;
        const got = status === 200 ? ok(isComposed ? body.it : body) : body;
        const stored = await takeStored();
        const isKept = status === 200 || body.outcome === 'committed';
        const isWarned =
          status === 500 &&
          gateway.api.find(query).warnings.some(({ message }) => /xact_abort/.test(message));
        const matches = (answer) =>
          Object.entries(answer).every(([key, value]) => isDeepStrictEqual(got[key], value));
        const isSame = answers(shape, raw, hasSelect).some(matches);
        // These misfits are found only after the commit, and the outcome says so.
        const mayFailLate =
          name === 'json' || (database.isBabelfish && script.includes('output inserted'));
        const isRight =
          (isSame || isWarned) &&
          (status !== 200 || !isComposed || body.after === 42) &&
          (body?.outcome !== 'committed' || mayFailLate) &&
          isDeepStrictEqual(
            stored,
            isKept ? { rows, marks: Number(isComposed) } : { rows: initial, marks: 0 },
          );
        if (!isRight)
          differences.push(
            `${query}: ${reply.text.replace(/"type".*?"status"/, '"status"')} ${JSON.stringify(stored)}`,
          );
        tally.requests++;
        tally.succeeded += status === 200;
        tally.warned += isWarned && !isSame;
      }
    }
    tally.scripts++;
    t.ok(
      differences.length === 0,
      `script ${round}`,
      differences.length === 0
        ? {}
        : {
            script,
            x,
            raw: JSON.stringify(raw),
            differences,
          },
    );
  }
  t.comment(JSON.stringify(tally));
  t.ok(tally.succeeded > tally.requests / 4, 'many of the requests succeed');
});
