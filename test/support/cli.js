import { AsyncLocalStorage } from 'node:async_hooks';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { tmpdir } from 'node:os';
import { fileURLToPath } from 'node:url';
import { clientFor } from './gateway.js';
import { eventually } from './ports.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** A command gets none of the developer's own settings, and no `.env` unless its `cwd` has one. */
function environmentOf(env) {
  const { PATH, SystemRoot } = process.env;
  const given = Object.entries({ PATH, SystemRoot, ...env }).filter(
    ([, value]) => value !== undefined,
  );
  return Object.fromEntries(given.map(([name, value]) => [name, String(value)]));
}

// A test file that crashes runs no teardown, and would leave its servers running.
const children = new Set();
process.on('exit', () => children.forEach((child) => child.kill('SIGKILL')));

/**
 * Starts a command as a process of its own, for what only a process shows: signals, the log, and
 * that it ends. `ended` resolves to its `status`, `stdout` and `stderr`. Otherwise prefer `cli`.
 */
export function launch(args, { env = {}, cwd = tmpdir() } = {}) {
  const child = spawn(process.execPath, [`${ROOT}dist/cli.js`, ...args], {
    cwd,
    env: environmentOf(env),
  });
  children.add(child);
  const run = { child, stdout: '', stderr: '' };
  child.stdout.on('data', (chunk) => (run.stdout += chunk));
  child.stderr.on('data', (chunk) => (run.stderr += chunk));
  run.ended = once(child, 'close').then(([status]) => Object.assign(run, { status }));
  return run;
}

/** Tells a command's output from tap's, since both write to this process's streams. */
const currentRun = new AsyncLocalStorage();

function captureOutput(name) {
  const { write } = process[name];
  process[name].write = (chunk, ...rest) => {
    const run = currentRun.getStore();
    if (!run) return write.call(process[name], chunk, ...rest);
    run[name] += chunk;
    return true;
  };
  return () => (process[name].write = write);
}

/** Gives this process the command's folder and environment. Returns the function that undoes that. */
function borrowProcess({ env, cwd }) {
  const own = { env: process.env, cwd: process.cwd(), exitCode: process.exitCode };
  const handlers = ['SIGINT', 'SIGTERM'].map((signal) => [signal, process.listeners(signal)]);
  process.chdir(cwd);
  Object.assign(process, { env: environmentOf(env), exitCode: undefined });
  const releases = ['stdout', 'stderr'].map(captureOutput);
  return () => {
    for (const release of releases) release();
    for (const [signal, before] of handlers)
      for (const handler of process.listeners(signal))
        if (!before.includes(handler)) process.off(signal, handler);
    Object.assign(process, { env: own.env, exitCode: own.exitCode });
    process.chdir(own.cwd);
  };
}

let previousCall = Promise.resolve();

/**
 * Runs a command in this process, which spares loading the gateway again, and resolves to its
 * `status`, `stdout` and `stderr`. Calls take turns, because a process has only one current folder.
 */
export function cli(args, { env = {}, cwd = tmpdir() } = {}) {
  const call = previousCall.then(async () => {
    const { runCommand } = await import('../../dist/commands/program.js');
    const run = { stdout: '', stderr: '' };
    // The log goes straight to the file descriptor, where it would land among tap's lines.
    const giveBack = borrowProcess({ env: { LOG_LEVEL: 'silent', ...env }, cwd });
    try {
      await currentRun.run(run, runCommand, args.map(String));
      return { ...run, status: process.exitCode ?? 0 };
    } finally {
      giveBack();
    }
  });
  previousCall = call.catch(() => undefined);
  return call;
}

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
