// The cache, many tenants, and keyed writes under faults.
import { deepStrictEqual } from 'node:assert';
import { keyTableDdl } from '../dist/engine/idempotency/key-table.js';
import { readTarget } from '../dist/databases/open.js';
import { bearer, SECRET } from '../test/support/gateway.js';
import { writeUnderFaults } from '../test/support/keyed-writes.js';
import { startProxy } from '../test/support/proxy.js';
import { randomFrom } from '../test/support/random.js';
import { startGateway } from './contenders.js';
import { call, inRounds, ratio, summary, using } from './measure.js';
import { peakDuring } from './processes.js';
import { WORKLOADS } from './workloads.js';

const TENANTS = 500;
const WRITES = 100_000;

export function cacheHits(database, { rounds, seconds, warmUp }) {
  const parts = WORKLOADS.page.parts.map((part) => `${part}: ${part}`);
  const extraFiles = { 'w/kept.yaml': `cache: 1h tags=[staff]\nparts: { ${parts.join(', ')} }` };
  return using([() => startGateway(database, { extraFiles })], async ([gateway]) => {
    const runners = ['page', 'kept'].map((name) => [
      gateway,
      gateway.requests(name, WORKLOADS.page),
    ]);
    await inRounds(runners, { rounds: 1, seconds: warmUp });
    const [uncached, hits] = await inRounds(runners, { rounds, seconds });
    return { hits: summary(hits.map(({ perSecond }) => perSecond)), ratio: ratio(hits, uncached) };
  });
}

/** All tenants have the same database, which the gateway cannot know. Each caller goes through them in turn. */
export async function manyTenants(database) {
  const proxy = database.kind === 'sqlite' ? undefined : await startProxy(database.url);
  const names = Array.from({ length: TENANTS }, (_, at) => `t${at}`);
  const tokens = await Promise.all(
    names.map((tid) => bearer({ tid, exp: Math.floor(Date.now() / 1000) + 86_400 })),
  );
  const extraFiles = {
    '.tenants.yaml': names.map((name) => `${name}: ${proxy?.url ?? database.url}\n`).join(''),
  };
  const env = {
    JWT_SECRET: SECRET,
    TENANT_CLAIM: 'tid',
    TENANTS_FILE: '.tenants.yaml',
    SLOW_QUERY_MS: 0,
    LOG_LEVEL: 'error',
  };
  return using(
    [() => startGateway(database, { extraFiles, env })],
    async ([{ url, pid, requests }]) => {
      const [request] = requests('page', WORKLOADS.page);
      let connections = 0;
      // A login takes Babelfish a second or two.
      const count = (database.isBabelfish ? 1 : 2) * TENANTS;
      const began = performance.now();
      let next = 0;
      const caller = async () => {
        while (next < count) {
          await (await call(url, { ...request, headers: tokens[next++ % TENANTS] })).arrayBuffer();
          connections = Math.max(connections, proxy?.connections() ?? 0);
        }
      };
      const mb = await peakDuring(pid, () => Promise.all(Array.from({ length: 16 }, caller)));
      return {
        tenants: TENANTS,
        perSecond: count / ((performance.now() - began) / 1000),
        connections,
        mb,
      };
    },
  ).finally(() => proxy?.close());
}

export async function keyedWrites(database) {
  const { dialect } = await readTarget(database.url);
  await database.query(`create table log (n int); ${keyTableDdl('gateway_idempotency', dialect)}`);
  const began = performance.now();
  const tally = await writeUnderFaults(database, {
    count: WRITES,
    cutEvery: 400,
    killEvery: WRITES / 10,
    random: randomFrom(1),
  });
  const [row] = await database.query('select count(*) as a, count(distinct n) as b from log');
  deepStrictEqual(Object.values(row).map(Number), [WRITES, WRITES]);
  return { writes: WRITES, seconds: Math.round((performance.now() - began) / 1000), ...tally };
}
