import { existsSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { onDatabases } from '../support/databases.js';
import { file, folderWith, isProblem, poolOf, serve } from '../support/gateway.js';
import { eventually } from '../support/ports.js';

await onDatabases(t, ['sqlite'], async (t, database) => {
  await database.query(`
    create table loose (a datetime, b date, c boolean, d json, e "decimal text", f int);
    insert into loose values ('1996-07-04 00:00:00.000', '1996-07-04 00:00:00', 2, '{"n":1.10}', '590.310000000000000001', 'text');
    create table guarded (n int);
    create trigger refuse before insert on guarded begin select raise(abort, 'Not today.'); end`);
  const { get, post, read } = await serve(t, database, {
    'loose.sql': '-- @returns single\nselect * from loose',
    'insert.sql': 'insert into guarded values (1)',
    'sneak.sql': '-- @readonly\ndelete from loose',
    'half.sql': file('-- @returns value', 'declare @price decimal', 'select @price / 2 as half'),
  });

  await t.test(
    'a column follows its declared type, and a value of another kind is kept',
    async (t) => {
      t.equal(
        (await get('loose')).text,
        '{"a":"1996-07-04T00:00:00","b":"1996-07-04","c":true,"d":{"n":1.10},"e":590.310000000000000001,"f":"text"}',
      );
    },
  );

  await t.test('a decimal is a number to SQL, unless SQLite would round it', async (t) => {
    t.equal(await read('half?price=7'), 3.5);
    isProblem(t, await get('half?price=590.310000000000000001'), 400, 'invalid-parameters');
  });

  await t.test('writes that wait their turn leave the pool to reads', async (t) => {
    const files = {
      'slow.sql': `-- @writes\n-- @timeout 3s\n${database.sql.endless}`,
      'one.sql': '-- @returns value\nselect 1',
    };
    const server = await serve(t, database, files, { poolSize: 2, poolWaitMs: 1000 });
    const { post, read } = server;
    // Processes are slow to start on a busy machine, so that is done before the deadline runs.
    await eventually(() => Promise.all([read('/health'), read('one'), read('one')]));
    const writes = Promise.all([post('slow'), post('slow'), post('slow')]);
    await eventually(async () => (await poolOf(server)).inUse > 0);
    t.strictSame([(await poolOf(server)).inUse, await read('one')], [1, 1]);
    t.strictSame((await writes).map(({ status }) => status).sort(), [503, 503, 504]);
  });

  await t.test("a trigger's raise reaches the caller, and a read cannot write", async (t) => {
    isProblem(t, await post('insert'), 422, 'rejected', { detail: 'Not today.' });
    isProblem(t, await get('sneak'), 500, 'query-failed');
  });
});

await t.test('a missing file is a database that is down, not a new one', async (t) => {
  const folder = folderWith(t);
  const path = join(folder, 'late.db');
  await t.test('while it is served', async (t) => {
    const { get, call } = await serve(t, `sqlite:${path}`, {
      'create.sql': 'create table t (n int)',
    });
    t.equal((await get('/health')).status, 503);
    t.notOk(existsSync(path));
    writeFileSync(path, '');
    t.equal(await call('create'), 0);
  });
  t.strictSame(readdirSync(folder), ['late.db'], 'closing leaves the one file');
});
