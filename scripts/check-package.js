// Installs the package outside the checkout, as a user would, and runs `demo` and `serve` from there.
// Usage: check-package.js [what to install, such as a git URL; default: the output of npm pack]
import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ROOT } from '../test/support/cli.js';
import { clientFor, writeFiles } from '../test/support/gateway.js';
import { eventually, freePort } from '../test/support/ports.js';

const folder = mkdtempSync(join(tmpdir(), 'query-gateway-package-'));
const bin = join(folder, 'node_modules', '.bin', 'query-gateway');
const run = (command, args, cwd = folder) =>
  execFileSync(command, args, { cwd, encoding: 'utf8' }).trim();

async function firstReply(args, path) {
  const port = await freePort();
  const child = spawn(bin, [...args, '--port', port], {
    cwd: folder,
    env: { PATH: process.env.PATH },
    stdio: ['ignore', 'ignore', 'inherit'],
  });
  const exited = once(child, 'exit');
  const reply = await eventually(() => clientFor(`http://127.0.0.1:${port}`).read(path)).finally(
    () => child.kill(),
  );
  assert.deepEqual(await exited, [0, null]);
  return reply;
}

try {
  const pack = () =>
    run('npm', ['pack', '--silent', '--pack-destination', folder], ROOT).split('\n').at(-1);
  writeFiles(folder, {
    'package.json': JSON.stringify({ private: true, allowScripts: { 'better-sqlite3': true } }),
    'queries/answer.sql': 'select 42 as answer',
  });
  run('npm', ['install', process.argv[2] ?? `./${pack()}`]);
  assert.equal((await firstReply(['demo'], 'employee-page?employeeId=3')).employee.EmployeeID, 3);
  assert.deepEqual(await firstReply(['serve', '--database', 'sqlite::memory:'], 'answer'), [
    { answer: 42 },
  ]);
  assert.match(run(bin, ['client', '--database', 'sqlite::memory:', '--out', '-']), /createClient/);
  assert.match(run(bin, ['test', '--demo']), / 0 failed/);
  console.log('The installed package runs demo, serve, client and test.');
} finally {
  rmSync(folder, { recursive: true });
}
