// The cache, many tenants, and keyed writes under faults.
import { deepStrictEqual } from 'node:assert';
import { keyTableDdl } from '../dist/idempotency/key-table.js';
import { readTarget } from '../dist/databases/open.js';
import { bearer, SECRET } from '../test/support/gateway.js';
import { writeUnderFaults } from '../test/support/keyed-writes.js';
import { startProxy } from '../test/support/proxy.js';
import { randomFrom } from '../test/support/random.js';
import { startGateway } from './contenders.js';
import { call, load, megabytes, summary, using } from './measure.js';
import { WORKLOADS } from './workloads.js';

const TENANTS = 500;
const WRITES = 100_000;

export function cacheHits(database, { rounds, seconds, warmUp }) {
  const parts = WORKLOADS.page.parts.map((part) => `${part}: ${part}`);
  const extraFiles = { 'w/kept.yaml': `cache: 1h tags=[staff]\nparts: { ${parts.join(', ')} }` };
  return using([() => startGateway(database, { extraFiles })], async ([{ url, requests }]) => {
    const rates = { page: [], kept: [] };
    for (let round = 0; round <= rounds; round++) {
      for (const [name, own] of Object.entries(rates))
        own.push(
          (
            await load(url, requests(name, WORKLOADS.page), {
              seconds: round === 0 ? warmUp : seconds,
            })
          ).perSecond,
        );
    }
    // The first round was the warm-up.
    const [uncached, hits] = Object.values(rates).map((each) => summary(each.slice(1)));
    return { uncached, hits, ratio: hits.median / uncached.median };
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
      const peak = { connections: 0, ownMb: 0, allMb: 0 };
      const sampler = setInterval(() => {
        peak.ownMb = Math.max(peak.ownMb, megabytes(pid, false));
        peak.allMb = Math.max(peak.allMb, megabytes(pid));
      }, 500);
      const count = 2 * TENANTS;
      const began = performance.now();
      let next = 0;
      const caller = async () => {
        while (next < count) {
          await (await call(url, { ...request, headers: tokens[next++ % TENANTS] })).arrayBuffer();
          peak.connections = Math.max(peak.connections, proxy?.connections() ?? 0);
        }
      };
      await Promise.all(Array.from({ length: 16 }, caller)).finally(() => clearInterval(sampler));
      return { tenants: TENANTS, perSecond: count / ((performance.now() - began) / 1000), ...peak };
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
