// Keyed writes to a gateway process whose connections are cut, and which is killed now and then.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { ROOT } from './cli.js';
import { clientFor, file, writeFiles } from './gateway.js';
import { freePort } from './ports.js';
import { startProxy } from './proxy.js';

const CALLERS = 16;
const MAX_TRIES = 600;

/**
 * Inserts 1 to `count` into `log (n)`, each sent until it is known to be stored. On average, a fault
 * comes after so many writes. The keys' table is `gateway_idempotency`.
 */
export async function writeUnderFaults(database, { count, cutEvery, killEvery, random }) {
  const cwd = writeFiles(mkdtempSync(join(tmpdir(), 'query-gateway-test-')), {
    'queries/add.sql': file('declare @n int', 'insert into log (n) values (@n)'),
  });
  const proxy = database.kind === 'sqlite' ? undefined : await startProxy(database.url);
  const PORT = await freePort();
  const env = {
    PORT,
    DATABASE_URL: proxy?.url ?? database.url,
    IDEMPOTENCY_TABLE: 'gateway_idempotency',
  };
  const start = () =>
    spawn(process.execPath, [`${ROOT}dist/cli.js`, 'serve'], { cwd, env, stdio: 'ignore' });
  const { post } = clientFor(`http://127.0.0.1:${PORT}`);
  const tally = { cuts: 0, kills: 0, answered: 0, replayed: 0, applied: 0, unknown: 0 };
  let child = start();
  let restarting = Promise.resolve();
  const kill = async () => child.kill('SIGKILL') && (await once(child, 'exit'));

  async function write(n) {
    for (let tries = 0; tries < MAX_TRIES && next < Infinity; tries++) {
      const reply = await post('add', { n }, { 'idempotency-key': `write ${n}` }).catch(
        () => undefined,
      );
      if (reply?.status === 200)
        return tally[reply.headers['idempotent-replayed'] ? 'replayed' : 'answered']++;
      if (reply?.body.code === 'already-applied') return tally.applied++;
      if (reply && reply.status < 503) throw new Error(reply.text);
      if (reply?.body.outcome === 'unknown') tally.unknown++;
      await delay(100);
    }
    throw new Error(`The write of ${n} never got through.`);
  }

  let next = 1;
  async function caller() {
    for (let n = next++; n <= count; n = next++) {
      await write(n);
      if (proxy && random.chance(1 / cutEvery)) (proxy.cut(), tally.cuts++);
      if (n % Math.ceil(killEvery) > 0 || n === count) continue;
      tally.kills++;
      restarting = restarting.then(kill).then(() => (child = start()));
    }
  }
  try {
    await Promise.all(Array.from({ length: CALLERS }, caller));
    return tally;
  } finally {
    next = Infinity;
    await restarting.then(kill);
    await proxy?.close();
    rmSync(cwd, { recursive: true });
  }
}
