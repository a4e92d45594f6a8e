import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePort } from './ports.js';
import { serverFolder, unprivileged } from './postgres-server.js';
import { programPath } from './programs.js';

/** PgBouncer in transaction mode, with two connections, until the test ends. Gives its URL. */
export async function pgBouncerFor(t, url) {
  const target = new URL(url);
  const [user, password] = [target.username, target.password].map(decodeURIComponent);
  const [folder, port] = [serverFolder(), await freePort()];
  writeFileSync(
    join(folder, 'pgbouncer.ini'),
    [
      '[databases]',
      `shop = host=${target.hostname} port=${target.port || 5432} dbname=${target.pathname.slice(1)} user=${user} password=${password}`,
      '[pgbouncer]',
      'listen_addr = 127.0.0.1',
      `listen_port = ${port}`,
      'unix_socket_dir =',
      'auth_type = any',
      'pool_mode = transaction',
      'default_pool_size = 2',
    ].join('\n'),
  );
  const bouncer = spawn(programPath('pgbouncer'), ['pgbouncer.ini'], {
    ...unprivileged,
    cwd: folder,
    stdio: 'ignore',
  });
  t.teardown(async () => {
    if (bouncer.kill('SIGKILL')) await once(bouncer, 'exit');
    rmSync(folder, { recursive: true });
  });
  return `postgres://any@127.0.0.1:${port}/shop?prepared_statements=false`;
}
