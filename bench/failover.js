// Keyed writes through PostgreSQL failovers with synchronous replication, and an audit of every answer.
// Usage: node bench/failover.js [failovers]
//
// Each failover crashes the primary, points the address at the standby, promotes that, and builds a
// new standby. In every second one the standby is lost first, for longer than the writes' deadline.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { keyTableDdl } from '../dist/engine/idempotency/key-table.js';
import { startAddress } from '../test/support/address.js';
import { clientFor, file, writeFiles } from '../test/support/gateway.js';
import { eventually, freePort } from '../test/support/ports.js';
import { noPostgres, startPostgres } from '../test/support/postgres-server.js';
import {
  columnOf,
  requireStandby,
  startStandby,
  synchronized,
  valueOf,
} from '../test/support/standby.js';

const CLI = fileURLToPath(new URL('../dist/cli.js', import.meta.url));
const CALLERS = 8;
const DEADLINE_MS = 1000;
const WRITES_BETWEEN = 200;
const MAX_TRIES = 2000;

/** Callers that each send one write after another, and repeat it while its outcome is open. */
function startCallers({ post }) {
  const tally = { stored: [], rolledBack: [], replayed: 0, applied: 0, unknown: 0 };
  let next = 1;
  let isStopped = false;
  async function write(n) {
    // One write in fifty breaks a constraint, so that there are rollbacks to audit.
    const values = { n, isValid: n % 50 !== 0 };
    for (let tries = 0; tries < MAX_TRIES; tries++) {
      const { status, headers, body, text } = await post('add', values, { 'idempotency-key': n });
      if (status === 200 || body.outcome === 'committed') {
        if (status !== 200) tally.applied++;
        if (headers['idempotent-replayed']) tally.replayed++;
        return tally.stored.push(n);
      }
      if (body.outcome === 'rolled-back') return tally.rolledBack.push(n);
      if (body.outcome !== 'unknown') throw new Error(text);
      tally.unknown++;
      await delay(50);
    }
    throw new Error(`The outcome of write ${n} never became known.`);
  }
  const callers = Array.from({ length: CALLERS }, async () => {
    while (!isStopped) await write(next++);
  });
  const ended = Promise.allSettled(callers);
  async function stop() {
    isStopped = true;
    for (const { reason } of await ended) if (reason) throw reason;
  }
  return { tally, stop };
}

const spread = (values) => {
  const sorted = values.map(Math.round).sort((a, b) => a - b);
  return { median: sorted[sorted.length >> 1], worst: sorted.at(-1) };
};

/** Stops whatever it has started, even if it fails. */
export async function throughFailovers(failovers) {
  const stops = [];
  const started = (server) => (stops.unshift(() => server.stop()), server);
  try {
    // Every primary is a promoted standby, the first one included, so that each can be crashed.
    const seed = await startPostgres({ fsync: false });
    const ddl = `create table log (n int, is_valid boolean check (is_valid)); ${keyTableDdl('keys', { longText: 'text' })}`;
    let primary = await valueOf(seed, ddl)
      .then(() => startStandby(seed).then(started))
      .finally(() => seed.stop());
    await primary.promote();
    let standby = started(await startStandby(primary));
    await requireStandby(primary, standby);
    const address = await startAddress(primary.url);
    stops.unshift(() => address.close());
    const client = started(await startGateway(address.url));
    const { tally, stop } = started(startCallers(client));
    const stores = (count) => {
      const wanted = tally.stored.length + count;
      return eventually(() => tally.stored.length >= wanted, 'writes are stored');
    };

    const times = [];
    for (let round = 1; round <= failovers; round++) {
      await stores(WRITES_BETWEEN);
      const losesStandby = round % 2 === 0;
      if (losesStandby) await standby.crash().then(() => delay(1.5 * DEADLINE_MS));
      const crashedAt = performance.now();
      await primary.stop();
      if (losesStandby) await standby.start();
      primary = standby;
      address.pointTo(primary.url);
      await primary.promote();
      standby = started(await startStandby(primary));
      await synchronized(primary);
      const readyAt = performance.now();
      await stores(1);
      times.push([performance.now() - crashedAt, performance.now() - readyAt]);
    }
    await stores(WRITES_BETWEEN);
    await stop();

    const rows = await columnOf(primary, 'select n from log');
    const present = new Set(rows);
    return {
      failovers,
      answered200: tally.stored.length - tally.applied,
      ofThoseReplayed: tally.replayed,
      alreadyApplied: tally.applied,
      rolledBack: tally.rolledBack.length,
      unknownAndSentAgain: tally.unknown,
      rows: rows.length,
      lost: tally.stored.filter((n) => !present.has(n)).length,
      storedTwice: rows.length - present.size,
      storedThoughRolledBack: tally.rolledBack.filter((n) => present.has(n)).length,
      msFromCrashToWrite: spread(times.map(([total]) => total)),
      msFromNewStandbyToWrite: spread(times.map(([, own]) => own)),
    };
  } finally {
    for (const stop of stops) await stop().catch((error) => console.error(error.message));
  }
}

async function startGateway(DATABASE_URL) {
  const cwd = writeFiles(mkdtempSync(join(tmpdir(), 'query-gateway-bench-')), {
    'queries/add.sql': file(
      'declare @n int',
      'declare @isValid bit',
      'insert into log values (@n, @isValid)',
    ),
  });
  const PORT = await freePort();
  const env = { PORT, DATABASE_URL, IDEMPOTENCY_TABLE: 'keys', QUERY_TIMEOUT_MS: DEADLINE_MS };
  const child = spawn(process.execPath, [CLI, 'serve'], { cwd, env, stdio: 'ignore' });
  const client = clientFor(`http://127.0.0.1:${PORT}`);
  const stop = async () => {
    if (child.kill('SIGKILL')) await once(child, 'exit');
    rmSync(cwd, { recursive: true });
  };
  await eventually(() => client.read('/health'), 'the gateway starts').catch((error) =>
    stop().then(() => Promise.reject(error)),
  );
  return { ...client, stop };
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  if (noPostgres) throw new Error(noPostgres);
  const result = await throughFailovers(Number(process.argv[2] ?? 20));
  console.log(result);
  if (result.lost + result.storedTwice + result.storedThoughRolledBack > 0) process.exitCode = 1;
}
