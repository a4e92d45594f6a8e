import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import iconv from 'iconv-lite';
import t from 'tap';
import { readEnvFile } from '../../dist/commands/env-file.js';
import { cli, cliServer, launch } from '../support/cli.js';
import { onEveryDatabase } from '../support/databases.js';
import { file, folderWith, poolOf, writeFiles } from '../support/gateway.js';
import { eventually } from '../support/ports.js';

const MEMORY = { DATABASE_URL: 'sqlite::memory:' };
const value = (n) => `-- @returns value\nselect ${n} as n`;

await t.test('wrong usage and settings exit with 2, and broken files with 1', async (t) => {
  const cwd = folderWith(t, {
    'queries/a.sql': file('select @x'),
    'queries/b.yaml': 'parts:\n  x: y',
  });
  for (const [args, env, status, stderr] of [
    [['serve'], MEMORY, 1, /^a\.sql:2: @x is not declared\.\nb\.yaml:2: There is no query y\.\n$/],
    [['serve'], {}, 2, /DATABASE_URL is required/],
    [
      ['serve', '--port', 'x'],
      { ...MEMORY, POOL_SIZE: '0' },
      2,
      /--port must be a whole number.*\nPOOL_SIZE must be/,
    ],
    [
      ['serve', '--database', 'mysql://app:hunter2@db/x'],
      {},
      2,
      /^The connection string must start with mssql:[^2]*$/,
    ],
    [['serve', '--queries', 'nowhere'], MEMORY, 2, /no queries folder at nowhere/],
    // With no queries folder, nothing would listen even if the check were gone.
    [['serve', '--host', '0.0.0.0', '--queries', 'nowhere'], MEMORY, 2, /ALLOW_ANONYMOUS=true/],
    [['serve'], { ...MEMORY, JWT_SECRET: 'short' }, 2, /at least 32/],
    [['serve'], { ...MEMORY, JWT_AUDIENCE: 'api' }, 2, /no token is checked/],
    [['sevre'], {}, 2, /Did you mean serve\?/],
    [[], {}, 2, /Usage:/],
  ]) {
    t.match(await cli(args, { cwd, env }), { status, stderr }, args.join(' '));
  }
});

await t.test('the process ends with the status of its command', async (t) => {
  const cwd = folderWith(t, { 'queries/a.sql': 'select nmae', 'broken/a.sql': file('select @x') });
  const run = (...args) => launch(args, { cwd, env: MEMORY }).ended;
  t.match(await run('explain', 'a'), { status: 0, stdout: /select nmae/, stderr: /^$/ });
  t.match(await run('validate'), { status: 1, stdout: /0 passed, 1 failed/, stderr: /^$/ });
  t.match(await run('serve', '--queries', 'broken'), { status: 1, stderr: /@x is not declared/ });
  t.match(await run('sevre'), { status: 2, stdout: /^$/, stderr: /Did you mean serve/ });
});

await t.test('flags override the environment, which overrides .env', async (t) => {
  const cwd = folderWith(t, {
    '.env': 'DATABASE_URL=sqlite::memory:\nQUERIES_DIR=a',
    ...Object.fromEntries(
      ['a', 'b', 'c'].map((name) => [`${name}/q.sql`, `select 'from ${name}'`]),
    ),
  });
  t.match((await cli(['explain', 'q'], { cwd })).stdout, 'from a');
  t.match((await cli(['explain', 'q'], { cwd, env: { QUERIES_DIR: 'b' } })).stdout, 'from b');
  t.match(
    (await cli(['explain', 'q', '--queries', 'c'], { cwd, env: { QUERIES_DIR: 'b' } })).stdout,
    'from c',
  );
});

await t.test('.env keeps a connection string whole, as any editor saves it', async (t) => {
  const database = String.raw`Server=db\new;Password="a;#b";User Id=é`;
  const read = (content) => readEnvFile(join(folderWith(t, { '.env': content }), '.env'));
  for (const line of [
    `DATABASE_URL=${database}`,
    `export DATABASE_URL = '${database}' # main`,
    `DATABASE_URL="${database}"`,
  ]) {
    const text = `# Settings\r\nOTHER="unclosed\r\n${line}\r\nPORT=8080 # not 3000\r\nHOST= # none\r\n`;
    for (const content of [text, iconv.encode(text, 'utf16le', { addBOM: true })])
      t.strictSame(read(content), { DATABASE_URL: database, PORT: '8080' });
  }
  t.throws(() => read('PORT=1\nJWT_SECRET: abc'), /\.env:2: Write NAME=value/);
});

await t.test(
  '--watch follows the folder, keeps the last good queries, and drops no request',
  async (t) => {
    const queries = folderWith(t, {
      'steady.sql': value(0),
      'changed.sql': value(1),
      'removed.sql': value(2),
    });
    const server = await cliServer(t, ['serve', '--watch'], {
      env: { ...MEMORY, QUERIES_DIR: queries },
    });
    const { get, read } = server;
    const statuses = new Set();
    let running = true;
    const traffic = (async () => {
      for (let sent = 0; running && sent < 50_000; sent++) {
        statuses.add((await get('steady')).status);
        await delay(1);
      }
    })();
    const paths = async () =>
      Object.keys((await read('/openapi.json')).paths).filter((path) =>
        path.startsWith('/queries/'),
      );
    t.equal((await paths()).length, 3);

    writeFiles(queries, { 'changed.sql': value(10), 'new/added.sql': value(3) });
    rmSync(join(queries, 'removed.sql'));
    await eventually(
      async () =>
        (await read('new/added')) === 3 &&
        (await read('changed')) === 10 &&
        (await get('removed')).status === 404,
    );
    t.strictSame(await paths(), ['/queries/changed', '/queries/new/added', '/queries/steady']);

    writeFiles(queries, { 'changed.sql': file('select @typo') });
    await eventually(() => server.stdout.includes('changed.sql:2: @typo is not declared'));
    t.equal(await read('changed'), 10);
    writeFiles(queries, { 'changed.sql': value(11) });
    await eventually(async () => (await read('changed')) === 11);
    running = false;
    await traffic;
    t.strictSame([...statuses], [200]);
  },
);

await t.test('--watch reloads a projection and what it imports, wherever they stand', async (t) => {
  const cwd = folderWith(t, {
    'package.json': '{ "type": "module" }',
    'queries/one.sql': value(1),
    'queries/page.yaml': 'parts: { one: one }\nproject: ./page.mjs',
    'queries/page.mjs':
      "import { step } from '../lib/step.js';\nexport default ({ one }) => one + step;",
    'lib/step.js': 'export const step = 1;',
  });
  const server = await cliServer(t, ['serve', '--watch'], { cwd, env: MEMORY });
  const becomes = (n) => eventually(async () => (await server.read('page')) === n);
  t.equal(await server.read('page'), 2);
  writeFiles(cwd, { 'lib/step.js': 'export const step = 10;' });
  await becomes(11);
  writeFiles(cwd, { 'queries/page.mjs': 'export default (' });
  await eventually(() => server.stdout.includes('page.yaml:2: project: page.mjs cannot be loaded'));
  t.equal(await server.read('page'), 11);
  writeFiles(cwd, { 'queries/page.mjs': 'export default ({ one }) => -one;' });
  await becomes(-1);
});

await onEveryDatabase(t, async (t, database) => {
  await database.query('create table marks (n int); insert into marks values (0)');
  const queries = folderWith(t, { 'mark.sql': 'update marks set n = n + 1' });
  const server = await cliServer(t, ['serve'], {
    env: { DATABASE_URL: database.url, QUERIES_DIR: queries },
  });
  await eventually(() => server.read('/health'), 'the probe has logged in');
  const unlock = await database.begin('update marks set n = 7');
  const reply = server.post('mark');
  try {
    await eventually(async () => (await poolOf(server)).inUse === 1);
    server.child.kill('SIGTERM');
    await eventually(() => server.stdout.includes('Finishing the requests in flight'));
  } finally {
    await unlock();
  }
  t.has(await reply, { status: 200, body: 1 }, 'SIGTERM lets a request in flight finish');
  t.has(await server.ended, { status: 0, stderr: '' });
  t.equal(Number(await database.value('select n from marks')), 1);
  t.notMatch(server.stdout, `:${URL.parse(database.url).password || 'no password'}@`);
});
