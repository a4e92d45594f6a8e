// A streaming standby of a PostgreSQL server that a test has started, on loopback.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { realpathSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import pg from 'pg';
import { eventually, freePort } from './ports.js';
import { serverFolder, unprivileged } from './postgres-server.js';
import { programPath } from './programs.js';

/** The first column of a statement's rows, through the plain driver. */
export async function columnOf({ url }, sql) {
  const client = new pg.Client(url).on('error', () => undefined);
  await client.connect();
  try {
    const { rows = [] } = await client.query({ text: sql, rowMode: 'array' });
    return rows.map(([value]) => value);
  } finally {
    await client.end();
  }
}

export const valueOf = async (server, sql) => (await columnOf(server, sql))[0];

/** Resolves once a standby confirms the primary's commits. */
export const synchronized = (primary) =>
  eventually(() =>
    valueOf(primary, `select true from pg_stat_replication where sync_state = 'sync'`),
  );

/** Makes commits wait for a standby: on the primary, and on `others` once they are promoted. */
export async function requireStandby(primary, ...others) {
  for (const server of [primary, ...others]) {
    await valueOf(server, `alter system set synchronous_standby_names = '*'`);
    await valueOf(server, 'select pg_reload_conf()');
  }
  await synchronized(primary);
}

export async function startStandby(primary) {
  const programs = dirname(realpathSync(programPath('initdb')));
  const folder = serverFolder();
  const options = { ...unprivileged, cwd: folder };
  const copy = ['-d', primary.url, '-D', 'data', '--write-recovery-conf', '--checkpoint=fast'];
  await promisify(execFile)(
    join(programs, 'pg_basebackup'),
    [...copy, '--no-sync', '--no-manifest'],
    options,
  );
  const port = await freePort();
  const settings = [
    'listen_addresses=127.0.0.1',
    'unix_socket_directories=',
    'max_connections=200',
    'fsync=off',
    // A promotion waits for this interval to end.
    'wal_retrieve_retry_interval=50ms',
  ].flatMap((each) => ['-c', each]);
  let child;
  const standby = {
    url: Object.assign(new URL(primary.url), { port }).href,
    async start() {
      child = spawn(join(programs, 'postgres'), ['-D', 'data', '-p', port, ...settings], {
        ...options,
        stdio: 'ignore',
      });
      await eventually(() => valueOf(standby, 'select true'), 'the standby starts');
    },
    /** SIGQUIT ends it with no checkpoint, as a crash does. */
    crash: async () => child.kill('SIGQUIT') && (await once(child, 'exit')),
    promote: () => valueOf(standby, 'select pg_promote()'),
    stop: () => standby.crash().then(() => rmSync(folder, { recursive: true, force: true })),
  };
  await standby.start();
  return standby;
}
