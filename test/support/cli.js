import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { tmpdir } from 'node:os';
import { fileURLToPath } from 'node:url';
import { clientFor } from './gateway.js';
import { eventually } from './ports.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** The child gets none of the developer's own settings, and no `.env` unless `cwd` has one. */
export function launch(args, { env = {}, cwd = tmpdir() } = {}) {
  const { PATH, SystemRoot } = process.env;
  const child = spawn(process.execPath, [`${ROOT}dist/cli.js`, ...args], {
    cwd,
    env: { PATH, SystemRoot, ...env },
  });
  const run = { child, stdout: '', stderr: '' };
  child.stdout.on('data', (chunk) => (run.stdout += chunk));
  child.stderr.on('data', (chunk) => (run.stderr += chunk));
  run.ended = once(child, 'close').then(([status]) => Object.assign(run, { status }));
  return run;
}

export const cli = (args, options) => launch(args, options).ended;

/** Starts `serve` or `demo` on a free port, and stops it when the test ends. */
export async function cliServer(t, args, options) {
  const run = launch([...args, '--port', '0'], options);
  t.teardown(() => (run.child.kill(), run.ended));
  const [, port] = await eventually(() =>
    run.status === undefined ? /queries at http:\S+:(\d+)/.exec(run.stdout) : [],
  );
  if (!port) throw new Error(`The server ended: ${run.stderr}`);
  return Object.assign(run, clientFor(`http://127.0.0.1:${port}`));
}
