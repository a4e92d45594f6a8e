// What a write with an idempotency key is told when its key cannot be checked.
import { readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { transformSync } from 'esbuild';
import t from 'tap';
import { cli, ROOT } from '../support/cli.js';
import { onDatabases, onEveryDatabase } from '../support/databases.js';
import { file, folderWith, isProblem, serve, writeFiles } from '../support/gateway.js';
import { eventually } from '../support/ports.js';
import { proxyFor } from '../support/proxy.js';

const SETTINGS = { idempotencyTable: 'gateway_idempotency' };
const FILES = {
  'add.sql': file('declare @n int', 'insert into log (n) values (@n)'),
  'broken.sql': 'insert into nowhere (n) values (1)',
};
const key = (value) => ({ 'idempotency-key': value });

await onEveryDatabase(t, async (t, database) => {
  const { stdout } = await cli(['idempotency-table', '--database', database.url]);
  await database.query(`create table log (n int); ${stdout}`);
  const stored = async (n) =>
    Number(await database.value(`select count(*) from log where n = ${n}`));

  await t.test('a write that fails after its key was found free is rolled back', async (t) => {
    const { post } = await serve(t, database, FILES, SETTINGS);
    isProblem(t, await post('broken', {}, key('a')), 500, 'query-failed', {
      outcome: 'rolled-back',
    });
  });

  await t.test('a table that refuses the key leaves the outcome unknown', async (t) => {
    const { post } = await serve(t, database, FILES, { idempotencyTable: 'log' });
    isProblem(t, await post('add', { n: 1 }, key('a')), 500, 'query-failed', {
      outcome: 'unknown',
    });
  });

  if (database.kind === 'sqlite') return;
  await t.test('so does a database that is away, for every request with the key', async (t) => {
    const proxy = await proxyFor(t, database);
    const { post } = await serve(t, proxy.url, FILES, SETTINGS);
    await post('add', { n: 0 });
    proxy.mode = 'mute';
    const first = post('add', { n: 2 }, key('b'));
    await eventually(() => stored(2));
    proxy.mode = 'refuse';
    proxy.cut();
    for (const reply of [await first, await post('add', { n: 2 }, key('b'))])
      isProblem(t, reply, 503, 'database-unavailable', { outcome: 'unknown' });
    isProblem(t, await post('add', { n: 3 }), 503, 'database-unavailable', {
      outcome: 'rolled-back',
    });
    proxy.mode = 'pass';
    isProblem(t, await post('add', { n: 2 }, key('b')), 409, 'already-applied', {
      outcome: 'committed',
    });
    t.equal(await stored(2), 1);
  });
});

await onDatabases(t, ['postgres'], async (t, database) => {
  await database.query('create table log (n int)');
  await t.test('a pooler that loses its server has not seen a rollback', async (t) => {
    const proxy = await proxyFor(t, database);
    const { post } = await serve(t, proxy.url, FILES);
    await post('add', { n: 0 });
    // This is what PgBouncer sends in place of the answers that it did not get.
    const fields = Buffer.from('SFATAL\0C08P01\0Mserver conn crashed?\0\0');
    const bytes = Buffer.concat([Buffer.of(69, 0, 0, 0, fields.length + 4), fields]);
    proxy.tamper = () => ({ bytes, cut: true });
    isProblem(t, await post('add', { n: 1 }), 503, 'database-unavailable', { outcome: 'unknown' });
    t.equal(Number(await database.value('select count(*) from log where n = 1')), 1);
  });
});

await t.test("the client's last error keeps what an earlier try left open", async (t) => {
  const cwd = folderWith(t, { 'queries/add.sql': FILES['add.sql'] });
  await cli(['client'], { cwd, env: { DATABASE_URL: 'sqlite::memory:' } });
  const { code } = transformSync(readFileSync(join(cwd, 'client.ts'), 'utf8'), { loader: 'ts' });
  writeFiles(cwd, { 'client.mjs': code });
  symlinkSync(`${ROOT}node_modules`, join(cwd, 'node_modules'), 'junction');
  const { createClient } = await import(pathToFileURL(join(cwd, 'client.mjs')));

  // Each answer is a status and an outcome. A status of 0 is a network error, and 502 a proxy's page.
  for (const [answers, expected] of [
    ['504 unknown, 503 rolled-back', '503 unknown'],
    ['504 unknown, 401', '401 unknown'],
    ['504 unknown, 0', '504 unknown'],
    ['504 unknown, 502', '504 unknown'],
    ['504 unknown, 409 committed', '409 committed'],
    ['504 committed, 503 unknown', '503 committed'],
    ['0, 503 rolled-back', '503 unknown'],
    ['502, 503 rolled-back, 503 rolled-back', '503 unknown'],
    ['503 rolled-back, 422 rolled-back', '422 rolled-back'],
    ['503 rolled-back, 502', '502 undefined'],
  ]) {
    const left = answers.split(', ').map((answer) => answer.split(' '));
    const fetch = async () => {
      const [status, outcome] = left.shift();
      if (status === '0') throw new TypeError('The network is down.');
      const init = { status: Number(status) };
      return status === '502'
        ? new Response('', init)
        : Response.json({ code: 'x', outcome }, init);
    };
    const error = await createClient({ baseUrl: 'http://127.0.0.1', fetch })
      .query('add', { n: 1 }, { idempotencyKey: 'k', retries: left.length - 1 })
      .catch((thrown) => thrown);
    t.equal(`${error.status} ${error.problem?.outcome}`, expected, answers);
  }
});
