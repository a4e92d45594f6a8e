// Starts a server of its own from the installed PostgreSQL, in a temporary folder, on loopback.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import pg from 'pg';
import { eventually, freePort } from './ports.js';
import { programPath } from './programs.js';

const PASSWORD = 'not-a-secret';

const initdb = programPath('initdb');

/** The reason to skip a test that starts PostgreSQL, or `false`. */
export const noPostgres =
  !initdb && 'NOT RUN: PostgreSQL is not installed, or its initdb is not on PATH';

/** PostgreSQL and PgBouncer refuse to run as root. */
export const unprivileged = process.getuid?.() === 0 ? { uid: 65534, gid: 65534 } : {};

export function serverFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'query-gateway-test-'));
  if (unprivileged.uid) chownSync(folder, unprivileged.uid, unprivileged.gid);
  return folder;
}

/**
 * `tls` is a key and certificate in PEM. With `fsync: false` commits do not wait for the disk. They
 * still survive a crash of the server, though not one of the machine.
 */
export async function startPostgres({ tls, fsync = true } = {}) {
  const postgres = join(dirname(realpathSync(initdb)), 'postgres');
  const folder = serverFolder();
  const data = join(folder, 'data');
  const options = { ...unprivileged, cwd: folder };
  writeFileSync(join(folder, 'password'), PASSWORD);
  const setup = [
    '-U',
    'postgres',
    '-A',
    'scram-sha-256',
    '--pwfile=password',
    '-E',
    'UTF8',
    '--locale=C',
    '-N',
  ];
  execFileSync(initdb, ['-D', data, ...setup], options);
  for (const [name, pem] of tls
    ? [
        ['server.key', tls.key],
        ['server.crt', tls.cert],
      ]
    : []) {
    writeFileSync(join(data, name), pem, { mode: 0o600 });
    if (unprivileged.uid) chownSync(join(data, name), unprivileged.uid, unprivileged.gid);
  }

  const port = await freePort();
  const url = `postgres://postgres:${PASSWORD}@127.0.0.1:${port}/postgres`;
  const settings = [
    'listen_addresses=127.0.0.1',
    'unix_socket_directories=',
    'max_connections=200',
    `ssl=${Boolean(tls)}`,
    `fsync=${fsync}`,
  ];
  let child;
  const start = async () => {
    child = spawn(postgres, ['-D', data, '-p', port, ...settings.flatMap((each) => ['-c', each])], {
      ...options,
      stdio: 'ignore',
    });
    await eventually(async () => {
      const client = new pg.Client(url);
      await client.connect();
      await client.end();
      return true;
    }, 'PostgreSQL starts');
  };
  const halt = async (signal) => {
    if (child.kill(signal)) await once(child, 'exit');
  };
  await start();
  return {
    url,
    /** SIGQUIT ends it with no checkpoint, as a crash does. */
    restart: () => halt('SIGQUIT').then(start),
    stop: () => halt('SIGINT').then(() => rmSync(folder, { recursive: true, force: true })),
  };
}
