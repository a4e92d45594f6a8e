import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { Redis } from 'ioredis';
import { folderWith } from './gateway.js';
import { eventually, freePort } from './ports.js';
import { missing, programPath } from './programs.js';

const NAMES = ['redis-server', 'valkey-server'];
export const noRedis = missing(...NAMES);

/** A server of the test's own, which keeps its data across a restart. */
export async function redisFor(t) {
  const [cwd, port] = [folderWith(t), await freePort()];
  const url = `redis://127.0.0.1:${port}`;
  let child;
  const command = async (name) => {
    const client = new Redis(url, { lazyConnect: true, retryStrategy: () => null });
    client.on('error', () => undefined);
    return client
      .connect()
      .then(() => client.call(name))
      .finally(() => client.disconnect());
  };
  const start = () => {
    child = spawn(programPath(...NAMES), ['--port', port, '--bind', '127.0.0.1', '--save', ''], {
      cwd,
      stdio: 'ignore',
    });
    return eventually(() => command('ping'), 'Redis starts');
  };
  const stop = async () => child.kill('SIGKILL') && (await once(child, 'exit'));
  t.teardown(stop);
  await start();
  return { url, command, start, stop, signal: (name) => child.kill(name) };
}
