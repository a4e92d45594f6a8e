// What only a real process shows: its shutdown, and a log that cannot be written.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, openSync, closeSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { cliServer, ROOT } from '../support/cli.js';
import { databaseFor } from '../support/databases.js';
import { clientFor, folderWith } from '../support/gateway.js';
import { eventually, freePort } from '../support/ports.js';
import { rawClient, requestText, restOf } from '../support/sockets.js';

await t.test('SIGTERM lets a large reply and a slow projection finish', async (t) => {
  const database = await databaseFor(t, 'sqlite', 'create table marks (n int)');
  const queries = folderWith(t, {
    'big.sql': '-- @returns value\nselect hex(zeroblob(5000000))',
    '_mark.sql': 'insert into marks values (1)',
    'mark.yaml': 'parts: { n: _mark }\nproject: ./wait.js',
    'wait.js': `import { existsSync } from 'node:fs';
      export default async ({ n }) => {
        while (!existsSync(process.env.QUERIES_DIR + '/go')) await new Promise((go) => setTimeout(go, 20));
        return n;
      }`,
  });
  const env = { DATABASE_URL: database.url, QUERIES_DIR: queries };
  const server = await cliServer(t, ['serve'], { env });
  const reader = await rawClient(t, server.url, requestText('/queries/big'));
  const idle = await rawClient(t, server.url, requestText('/health/live'));
  const write = server.post('mark');
  await eventually(() => reader.read(1));
  await eventually(() => database.value('select count(*) from marks'));
  server.child.kill('SIGTERM');
  await eventually(() => /Finishing the requests/.test(server.stdout));
  const [big] = await Promise.all([restOf(reader), restOf(idle)]);
  t.equal(big.length - big.indexOf('"000'), 10_000_002);
  writeFileSync(`${queries}/go`, '');
  t.has(await write, { status: 200, body: 1 });
  t.has(await server.ended, { status: 0, stderr: '' });
});

/** Serves with its standard output going to `output`. */
async function serveInto(t, output) {
  const PORT = await freePort();
  const QUERIES_DIR = folderWith(t, { 'one.sql': '-- @returns value\nselect 1' });
  const child = spawn(process.execPath, [`${ROOT}dist/cli.js`, 'serve'], {
    cwd: QUERIES_DIR,
    env: { PORT, QUERIES_DIR, DATABASE_URL: 'sqlite::memory:' },
    stdio: ['ignore', output, 'ignore'],
  });
  t.teardown(() => child.kill('SIGKILL'));
  const client = clientFor(`http://127.0.0.1:${PORT}`);
  await eventually(() => client.read('one'));
  return { child, ...client };
}

/** Sends requests, each of which logs a long line, until some lines have been dropped. */
async function overflowLog(t, { url, get }) {
  const request = requestText(
    `/queries/${'x'.repeat(300)}`,
    'HEAD',
    `x-request-id: ${'i'.repeat(100)}\r\n`,
  );
  for (let round = 0; round < 40; round++) {
    const last = requestText('/health/live', 'GET', 'connection: close\r\n');
    await restOf(await rawClient(t, url, request.repeat(1000) + last));
    const [, dropped] = /^query_gateway_log_lines_dropped_total (\d+)/m.exec(
      (await get('/metrics')).text,
    );
    if (dropped > 0) return;
  }
  throw new Error('No line was ever dropped.');
}

await t.test('a log that nobody reads costs lines, and says so afterwards', async (t) => {
  const server = await serveInto(t, 'pipe');
  await overflowLog(t, server);
  t.equal(await server.read('one'), 1);
  let log = '';
  server.child.stdout.on('data', (chunk) => (log += chunk));
  await eventually(() => /lines were dropped."}\n/.test(log.slice(-5000)));
  const lines = log.slice(0, log.lastIndexOf('\n')).split('\n');
  t.ok(
    lines.map((line) => JSON.parse(line)).find(({ lost }) => lost > 0),
    'every line is whole',
  );
});

const noFullDisk = !existsSync('/dev/full') && 'NOT RUN: there is no /dev/full';
await t.test('with a full disk it serves on, and stops', { skip: noFullDisk }, async (t) => {
  const disk = openSync('/dev/full', 'w');
  t.teardown(() => closeSync(disk));
  const { child, read } = await serveInto(t, disk);
  t.equal(await read('one'), 1);
  child.kill('SIGTERM');
  t.strictSame(await once(child, 'exit'), [0, null]);
});
