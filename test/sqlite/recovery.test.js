import { ChildProcess } from 'node:child_process';
import { copyFileSync, existsSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { sqliteLibrary } from '../../dist/databases/sqlite/library.js';
import { onDatabases } from '../support/databases.js';
import { bearer, folderWith, isProblem, SECRET, serve } from '../support/gateway.js';
import { eventually } from '../support/ports.js';

const FILES = {
  'all.sql': '-- @returns value\nselect group_concat(name) from t',
  'add.sql': 'insert into t values (@name)',
  'hurry.sql': '-- @timeout 3s\ninsert into t values (@name)',
};

function inFile(path, work) {
  const database = new (sqliteLibrary())(path);
  try {
    return work(database);
  } finally {
    database.close();
  }
}

function make(path, name) {
  inFile(path, (file) => file.exec(`create table t (name text); insert into t values ('${name}')`));
  return path;
}

const stored = (path) =>
  inFile(path, (file) => file.prepare('select group_concat(name) from t').pluck().get());
const restore = (path, name = 'restored') => renameSync(make(`${path}.new`, name), path);

const SPAWN = ChildProcess.prototype.spawn;

/** Calls `act` with the writer's process, just before the gateway next sends it a message that fits. */
function beforeSending(t, fits, act) {
  const { spawn } = ChildProcess.prototype;
  const trap = { isArmed: false };
  ChildProcess.prototype.spawn = function (options) {
    const result = spawn.call(this, options);
    const { send } = this;
    this.send = (message) => {
      if (trap.isArmed && fits(message)) {
        trap.isArmed = false;
        act(this);
      }
      return send.call(this, message);
    };
    return result;
  };
  t.teardown(() => (ChildProcess.prototype.spawn = SPAWN));
  return trap;
}

const isCommit = ({ name, args }) => name === 'end' && args[0];

/** Serves a file whose reader and writer are open, and whose log holds a write. */
async function served(t, path = make(join(folderWith(t), 'shop.db'), 'old')) {
  const server = await serve(t, `sqlite:${path}`, FILES, { queryTimeoutMs: 60_000 });
  await server.call('add', { name: 'logged' });
  t.equal(await server.read('all'), 'old,logged');
  return { ...server, path };
}

await onDatabases(t, ['sqlite'], async (t, database) => {
  await t.test('a file that is moved into place is used, without the old log', async (t) => {
    const { read, call, path } = await served(t);
    renameSync(path, `${path}.old`);
    restore(path);
    t.equal(await read('all'), 'restored');
    await call('add', { name: 'new' });
    t.strictSame([await read('all'), stored(path)], ['restored,new', 'restored,new']);
    renameSync(`${path}-wal.replaced`, `${path}.old-wal`);
    t.equal(stored(`${path}.old`), 'old,logged', "the old file's last writes were kept");

    const other = join(folderWith(t), 'other.db');
    inFile(make(other, 'other'), (file) => {
      file.exec("pragma journal_mode = wal; insert into t values ('in its log')");
      for (const suffix of ['', '-wal']) {
        copyFileSync(other + suffix, `${path}.new`);
        renameSync(`${path}.new`, path + suffix);
      }
    });
    t.equal(await read('all'), 'other,in its log', 'a log that comes with the new file is used');
  });

  await t.test('while the file is gone or is no database, everything is refused', async (t) => {
    const { get, post, read, path } = await served(t);
    const isDown = async () => {
      const outcome = 'rolled-back';
      isProblem(t, await post('add', { name: 'lost' }), 503, 'database-unavailable', { outcome });
      isProblem(t, await get('all'), 503, 'database-unavailable');
      t.equal((await get('/health')).status, 503);
    };
    renameSync(path, `${path}.away`);
    await isDown();
    t.notOk(existsSync(path));
    renameSync(`${path}.away`, path);
    t.equal(await read('all'), 'old,logged', 'the same file comes back with its log');

    rmSync(path);
    await isDown();
    writeFileSync(path, 'This is not a database. '.repeat(100));
    await isDown();
    restore(path);
    t.match(await eventually(() => read('/health')), { status: 'ok' });
    t.equal(await read('all'), 'restored');
  });

  await t.test("a link that is pointed elsewhere leaves the old file's log alone", async (t) => {
    const folder = folderWith(t);
    const [link, blue, green] = ['link', 'blue', 'green'].map((name) => join(folder, name));
    symlinkSync(make(blue, 'old'), link);
    const { read } = await served(t, link);
    rmSync(link);
    symlinkSync(make(green, 'green'), link);
    t.strictSame([await read('all'), stored(blue)], ['green', 'old,logged']);
  });

  await t.test('a write during which the file is replaced has a true outcome', async (t) => {
    const path = make(join(folderWith(t), 'shop.db'), 'old');
    const early = beforeSending(
      t,
      ({ name }) => name === 'run',
      () => restore(path, 'first'),
    );
    const late = beforeSending(t, isCommit, () => restore(path, 'second'));
    const { post, call, read } = await served(t, path);
    early.isArmed = true;
    await call('add', { name: 'again' });
    t.equal(stored(path), 'first,again', 'before its commit, it runs again on the new file');
    late.isArmed = true;
    isProblem(t, await post('add', { name: 'x' }), 503, 'database-unavailable', {
      outcome: 'unknown',
    });
    t.equal(await read('all'), 'second');
  });

  await t.test("a tenant's file can be replaced or deleted too", async (t) => {
    const folder = folderWith(t);
    const [a, b] = ['a', 'b'].map((name) => make(join(folder, `${name}.db`), name));
    const tenantsFile = join(folder, 'tenants.yaml');
    writeFileSync(tenantsFile, JSON.stringify({ a: `sqlite:${a}`, b: `sqlite:${b}` }));
    const settings = { jwtSecret: SECRET, tenantClaim: 'tid', tenantsFile };
    const { read, call, post } = await serve(t, database, FILES, settings);
    const [asA, asB] = [await bearer({ tid: 'a' }), await bearer({ tid: 'b' })];
    await call('add', { name: 'logged' }, asA);
    restore(a);
    await call('add', { name: 'new' }, asA);
    t.strictSame([await read('all', asA), await read('all', asB)], ['restored,new', 'b']);
    rmSync(b);
    isProblem(t, await post('add', { name: 'lost' }, asB), 503, 'database-unavailable');
  });

  const skip = process.platform === 'win32' && 'Windows cannot suspend a process with a signal.';
  await t.test(
    'a commit that freezes ends as unknown, and later writes work',
    { skip },
    async (t) => {
      const trap = beforeSending(t, isCommit, (child) => child.kill('SIGSTOP'));
      const { post, call, read } = await served(t);
      trap.isArmed = true;
      isProblem(t, await post('hurry', { name: 'frozen' }), 504, 'timeout', { outcome: 'unknown' });
      await call('add', { name: 'later' });
      t.equal(await read('all'), 'old,logged,later');
    },
  );
});
