// Cursors on a million rows, and exports of five million.
import { equal } from 'node:assert';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { get } from 'node:http';
import { setTimeout as delay } from 'node:timers/promises';
import { startGateway } from './contenders.js';
import { analyze, numbers } from './data.js';
import { call, inTurns, median, using } from './measure.js';
import { peakDuring } from './processes.js';

const ROWS = 1_000_000;
const COPIES = 5;
const COLUMNS = 'e.id, e.kind, e.amount, e.title';
const EXPORTED = `select ${COLUMNS}, d from events e cross join digits where d < ${COPIES}`;
const FILES = {
  'events.sql': `-- @returns cursor\n-- @key id\n-- @sort kind, amount\n-- @filter id int, kind int, amount decimal(9, 2)\nselect ${COLUMNS} from events e`,
  'all.sql': `-- @export\n${EXPORTED}`,
};

export async function fillEvents(database) {
  await database.query(
    `create table events (id int not null primary key, kind int not null, amount decimal(9, 2), title ${database.sql.text}(40))`,
  );
  await database.query(`
    insert into events select n, n % 4, case when n % 10 > 0 then (n * 37 % 30000) / 100.0 end, concat('Harbour Provisions ', n % 89)
    from ${numbers(6)} order by n`);
  await database.query('create index by_kind on events (kind, id)');
  await database.query('create index by_amount on events (amount, id)');
  await analyze(database, ['events']);
}

const withGateway = (database, work) =>
  using([() => startGateway(database, { extraFiles: FILES })], ([gateway]) => work(gateway));

/** By the key, by a column of four values, and by one with NULLs. */
export function lastPages(database) {
  return withGateway(database, async ({ url }) => {
    const page = async (query) => (await call(url, { path: `/queries/events?${query}` })).json();
    const results = [];
    for (const sort of ['', 'kind', 'amount']) {
      // A cursor holds under other filters, so one row's own gives the place before the last 50.
      const ends = await database.query(
        `select id from (select id, row_number() over (order by ${sort && `${sort}, `}id) as n from events) e where n in (${ROWS - 50}, ${ROWS})`,
      );
      const { next } = await page(`sort=${sort}&pageSize=1&id.in=${ends.map(({ id }) => id)}`);
      const [firstMs, lastMs] = await inTurns(
        ['', `&after=${next}`].map((after) => async () => {
          const reply = await page(`sort=${sort}${after}`);
          equal(`${reply.items.length} ${reply.next === null}`, `50 ${after !== ''}`);
        }),
        database.kind === 'mssql' ? 20 : 200,
      );
      results.push({ sort: sort || 'key', firstMs, lastMs, timeRatio: lastMs / firstMs });
    }
    return results;
  });
}

/** `pauseMs` follows each 10 MB. */
async function linesPerSecond(open, pauseMs = 0) {
  const began = performance.now();
  let [lines, unpaused] = [0, 0];
  for await (const chunk of await open()) {
    for (let at = -1; (at = chunk.indexOf(10, at + 1)) >= 0;) lines++;
    if (!pauseMs || (unpaused += chunk.length) < 1e7) continue;
    unpaused = 0;
    await delay(pauseMs);
  }
  equal(lines, ROWS * COPIES + 1);
  return lines / ((performance.now() - began) / 1000);
}

async function copyWithPsql({ url }) {
  const psql = spawn(process.env.PSQL ?? 'psql', [
    '-X',
    url,
    '-c',
    `\\copy (${EXPORTED}) to stdout csv header`,
  ]);
  await once(psql, 'spawn');
  return psql.stdout;
}

export function largeExports(database) {
  return withGateway(database, async ({ url, pid }) => {
    const download = () =>
      new Promise((resolve, reject) => get(`${url}/queries/all.csv`, resolve).on('error', reject));
    const fastMb = await peakDuring(pid, () => linesPerSecond(download));
    const slowMb = await peakDuring(pid, () => linesPerSecond(download, 1000));
    const [own, psql] = [[], []];
    for (let round = 0; round < (database.kind === 'postgres' ? 3 : 1); round++) {
      own.push(await linesPerSecond(download));
      if (database.kind !== 'postgres') continue;
      psql.push(
        await linesPerSecond(() => copyWithPsql(database)).catch((error) =>
          error.code === 'ENOENT' ? NaN : Promise.reject(error),
        ),
      );
    }
    return {
      rows: ROWS * COPIES,
      fastMb,
      slowMb,
      perSecond: median(own),
      psqlPerSecond: median(psql),
    };
  });
}
