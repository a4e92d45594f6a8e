// Runs the test files, several at a time, after starting the database servers that are not given.
// Usage: node test/run.js [--container] [files or folders]
//
// Each file is a plain Node program that prints TAP. tap's own runner is not used, because it puts
// a module loader into every process that a test starts, which nearly doubles their CPU time.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, statSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join, relative, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';

import { noPostgres, startPostgres } from './support/postgres-server.js';
import { SCALE } from './support/random.js';
import { Report } from './support/report.js';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const MSSQL_IMAGE = 'mcr.microsoft.com/mssql/server:2022-latest';

/** Tests spend some of their time waiting, so one more file than there are cores keeps them busy. */
const JOBS = Number(process.env.TEST_JOBS ?? Math.min(availableParallelism() + 1, 8));

/** This only ends a file that hangs. tap gives up first, so that it can name the test. */
const TIMEOUT_SECONDS = Math.ceil(600 * Math.max(1, SCALE));

async function startSqlServer() {
  const { MSSQLServerContainer } = await import('@testcontainers/mssqlserver');
  const container = await new MSSQLServerContainer(MSSQL_IMAGE)
    .acceptLicense()
    .start()
    .catch((error) => {
      throw new Error(
        `Cannot start ${MSSQL_IMAGE}: ${error.message}. Start Docker, or set TEST_MSSQL_URL and run npm test.`,
      );
    });
  const login = `${container.getUsername()}:${encodeURIComponent(container.getPassword())}`;
  const url = `mssql://${login}@${container.getHost()}:${container.getPort()}/master?encrypt=false`;
  return { url, stop: () => container.stop() };
}

function testFilesAt(path) {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (stats?.isFile()) return [resolve(path)];
  const names = stats ? readdirSync(path, { recursive: true }) : [];
  const files = names.filter((name) => name.endsWith('.test.js')).sort();
  if (files.length === 0) throw new Error(`There is no test file at ${path}.`);
  return files.map((name) => resolve(path, name));
}

async function runFile(path, env, report) {
  const child = spawn(process.execPath, [path], {
    cwd: ROOT,
    env,
    stdio: ['ignore', 'pipe', 'inherit'],
    timeout: (TIMEOUT_SECONDS + 30) * 1000,
    killSignal: 'SIGKILL',
  });
  const exit = once(child, 'close').then(([status, signal]) => signal ?? status);
  await report.follow(relative(ROOT, path), child.stdout, exit);
}

const servers = [];
let isInterrupted = false;
// Ctrl-C reaches the running files too. This process stays, to stop the servers.
process.on('SIGINT', () => (isInterrupted = true));
try {
  const { values: flags, positionals: paths } = parseArgs({
    options: { container: { type: 'boolean' } },
    allowPositionals: true,
  });
  if (!Number.isInteger(JOBS) || JOBS < 1) throw new Error('TEST_JOBS must be 1 or more.');
  const waiting = [...new Set((paths.length ? paths : [join(ROOT, 'test')]).flatMap(testFilesAt))];

  const env = { TAP_TIMEOUT: String(TIMEOUT_SECONDS), ...process.env };
  for (const [variable, start, wanted] of [
    ['TEST_MSSQL_URL', startSqlServer, flags.container],
    [
      'TEST_POSTGRES_URL',
      () => startPostgres({ fsync: false }),
      !env.TEST_POSTGRES_URL && !noPostgres,
    ],
  ]) {
    if (!wanted) continue;
    servers.push(await start());
    env[variable] = servers.at(-1).url;
  }

  const report = new Report();
  const work = async () => {
    while (waiting.length > 0 && !isInterrupted) await runFile(waiting.shift(), env, report);
  };
  await Promise.all(Array.from({ length: JOBS }, work));
  report.end();
  process.exitCode = report.ok && !isInterrupted ? 0 : 1;
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
} finally {
  for (const server of servers) await server.stop();
}
