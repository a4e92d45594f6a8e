// How the gateway alone behaves with more rows, more files and more time.
import { startGateway } from './contenders.js';
import { MOST_ORDERS } from './data.js';
import { call, inRounds, load, median, ratio, using } from './measure.js';
import { megabytes } from './processes.js';
import { WORKLOADS } from './workloads.js';

const FILE_COUNT = 1000;

async function timed(gateway, name, id) {
  const began = performance.now();
  await (await call(gateway.url, gateway.requests(name, { id })[0])).arrayBuffer();
  return performance.now() - began;
}

/** One size in a new process: the memory that its first large reply adds, and its time when warm. */
function atSize(database, name, rows) {
  return using(
    [() => startGateway(database, { env: { MAX_ROWS: 1e6, SLOW_QUERY_MS: 0 } })],
    async ([gateway]) => {
      for (let turn = 0; turn < 50; turn++) await timed(gateway, name, 10);
      const before = megabytes(gateway.pid);
      await timed(gateway, name, rows);
      const addedMb = megabytes(gateway.pid) - before;
      const times = [];
      for (let turn = 0; turn < 7; turn++) times.push(await timed(gateway, name, rows));
      return { rows, ms: median(times), addedMb };
    },
  );
}

export async function moreRows(database) {
  const results = [];
  for (const name of ['rows', 'nested']) {
    const [small, large] = [
      await atSize(database, name, MOST_ORDERS / 10),
      await atSize(database, name, MOST_ORDERS),
    ];
    results.push({
      workload: name,
      small,
      large,
      timeRatio: large.ms / small.ms,
      memoryRatio: large.addedMb / small.addedMb,
    });
  }
  return results;
}

export function moreFiles(database, { rounds, seconds, warmUp }) {
  const fileOf = (at) =>
    at % 10 === 9
      ? [
          `extra/${at}.yaml`,
          `parts:\n  a: extra/${at - 1}\n  b: extra/${at - 2}\n  c: { query: extra/${at - 3}, returns: page }`,
        ]
      : [
          `extra/${at}.sql`,
          `-- Query ${at}.\n-- @sort freight\ndeclare @id int = 1, @city nvarchar(15) = 'x'\n-- @query\nselect id, customer, freight from orders\nwhere staff_id = @id and city <> @city and id > ${at}\norder by id`,
        ];
  const extraFiles = Object.fromEntries(Array.from({ length: FILE_COUNT }, (_, at) => fileOf(at)));
  return using(
    [() => startGateway(database), () => startGateway(database, { extraFiles })],
    async (gateways) => {
      const runners = gateways.map((each) => [each, each.requests('page', WORKLOADS.page)]);
      await inRounds(runners, { rounds: 1, seconds: warmUp });
      const [few, many] = await inRounds(runners, { rounds, seconds });
      return {
        files: FILE_COUNT,
        startMs: gateways.map(({ startMs }) => startMs),
        ratio: ratio(many, few),
      };
    },
  );
}

/** Every workload in turn. Memory is read after each tenth of the time. */
export function soak(database, seconds) {
  return using([() => startGateway(database)], async ([gateway]) => {
    const requests = ['page', 'row', 'rows', 'nested', 'write'].flatMap((name) =>
      gateway.requests(name, WORKLOADS[name]),
    );
    const memoryMb = [];
    let served = 0;
    for (let tenth = 0; tenth < 10; tenth++) {
      served += (await load(gateway, requests, { seconds: seconds / 10 })).pages * requests.length;
      memoryMb.push(Math.round(megabytes(gateway.pid)));
    }
    return { seconds, requests: Math.round(served), memoryMb };
  });
}
