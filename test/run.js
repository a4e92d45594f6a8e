// Starts the database servers that are not given, runs tap, and says what ran on which database.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';

import { noPostgres, startPostgres } from './support/postgres-server.js';
import { report } from './support/report.js';

const MSSQL_IMAGE = 'mcr.microsoft.com/mssql/server:2022-latest';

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

const args = process.argv.slice(2).filter((arg) => arg !== '--container');
const env = { ...process.env };
const servers = [];
// Ctrl-C reaches tap too; this process stays to stop the servers.
process.on('SIGINT', () => undefined);
try {
  for (const [variable, start, wanted] of [
    ['TEST_MSSQL_URL', startSqlServer, process.argv.includes('--container')],
    ['TEST_POSTGRES_URL', startPostgres, !env.TEST_POSTGRES_URL && !noPostgres],
  ]) {
    if (!wanted) continue;
    servers.push(await start());
    env[variable] = servers.at(-1).url;
  }
  const bin = fileURLToPath(new URL('../node_modules/tap/dist/esm/run.mjs', import.meta.url));
  const tap = spawn(process.execPath, [bin, '--reporter=tap', ...args], {
    env,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  tap.stdout.pipe(report());
  const [status] = await once(tap, 'close');
  process.exitCode = status ?? 1;
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
} finally {
  for (const server of servers) await server.stop();
}
