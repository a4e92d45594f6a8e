// PostgreSQL infers the type of a placeholder that has none. After a migration that type is wrong,
// and most wrong types convert silently.
import pg from 'pg';
import t from 'tap';
import { onDatabases } from '../support/databases.js';
import { file, serve } from '../support/gateway.js';
import { proxyFor, warmTrips } from '../support/proxy.js';

/** A column's type before and after, a value that suits the first, and one that the first would change. */
const CHANGES = [
  ['int', 'text', '7', '007'],
  ['real', 'numeric', '0.5', '1234567.89'],
  ['real', 'float8', '0.5', '0.123456789012'],
  ['date', 'timestamp', '2024-01-02', '2024-01-02 03:04:05'],
  ['boolean', 'text', 'true', 'yes'],
  ['jsonb', 'json', '1', '{"b":1,"a":2}'],
  ['int[]', 'text[]', '{1}', '{007}'],
];

const passing = (query) =>
  `parts: { _s: _source, it: { query: ${query}, with: { v: $_s.v } } }\nresult: it`;

const FILES = {
  '_source.sql': '-- @returns first-or-null\nselect v from source',
  'insert.sql': 'insert into target values (@v) -- a remark',
  'merge.sql':
    'merge into target using (select 1) as one on false when not matched then insert values (@v)',
  'call.sql': '-- @returns none\ncall store(@v)',
  'find.sql': '-- @returns value\nselect count(*) from target where v = @v -- a remark',
  'declared.sql': file('declare @v varchar(20)', 'insert into target values (@v)'),
  'passed-insert.yaml': passing('insert'),
  'passed-merge.yaml': passing('merge'),
  'passed-call.yaml': passing('call'),
  'passed-find.yaml': passing('find'),
  'passed-declared.yaml': passing('declared'),
};

await onDatabases(t, ['postgres'], async (t, database) => {
  // Hundreds of small changes follow, so they share one login.
  const session = new pg.Client(database.url);
  await session.connect();
  t.teardown(() => session.end());
  const query = (sql) => session.query(sql);
  const value = async (text) => (await session.query({ text, rowMode: 'array' })).rows[0][0];
  await query('create table source (v text); create table target (v text)');
  const retype = (type) =>
    query(`delete from target; alter table target alter v type ${type} using null;
      drop procedure if exists store;
      create procedure store(v ${type}) language sql as 'insert into target values ($1)'`);
  const offer = (text, type = 'text') =>
    query(`delete from source; alter table source alter v type ${type} using null;
      insert into source values ('${text}')`);
  const stored = () => value('select max(v::text) from target');

  for (const options of ['', '?prepared_statements=false']) {
    const { call } = await serve(t, database.url + options, FILES, { poolSize: 1 });
    const send = async (name, v) =>
      name.startsWith('passed') ? (await offer(v), call(name)) : call(name, { v });

    await t.test(`a write stores its value by the new type ${options}`, async (t) => {
      for (const [before, after, first, second] of CHANGES) {
        for (const name of ['insert', 'merge', 'call'].flatMap((own) => [own, `passed-${own}`])) {
          await retype(before);
          await send(name, first);
          await send(name, first);
          await retype(after);
          await send(name, second);
          t.equal(await stored(), second, `${name}: ${before} to ${after}`);
        }
      }
    });

    await t.test(`a read compares by the new type ${options}`, async (t) => {
      for (const [before, after, first, second] of CHANGES.slice(0, 5)) {
        for (const name of ['find', 'passed-find']) {
          await retype(before);
          await send(name, first);
          await send(name, first);
          await retype(after);
          await query(`insert into target values ('${second}')`);
          t.equal(await send(name, second), 1, `${name}: ${before} to ${after}`);
        }
      }
    });

    await t.test(
      `a source whose type has changed passes its value on whole ${options}`,
      async (t) => {
        await retype('text');
        for (const [before, first, second] of [
          ['numeric', '1.5', '007'],
          ['boolean', 'true', 'yes'],
        ]) {
          await offer(first, before);
          await call('passed-declared');
          await query('truncate target');
          await offer(second);
          await call('passed-declared');
          t.equal(await stored(), second, `${before} to text`);
        }
      },
    );
  }

  await t.test('the checks add no round trip', async (t) => {
    await retype('int');
    await offer('7');
    const proxy = await proxyFor(t, database);
    const { call } = await serve(t, proxy.url, FILES, { poolSize: 1 });
    for (const name of ['insert', 'merge', 'call', 'find'])
      t.equal(await warmTrips(proxy, () => call(name, { v: '7' })), 1, name);
    t.equal(await warmTrips(proxy, () => call('passed-find')), 1);
    t.equal(await warmTrips(proxy, () => call('passed-insert')), 1);
  });

  await t.test('a table whose rule rejects the check still takes a passed value', async (t) => {
    await query(`create table copies (v int);
      create rule copy as on insert to target do also insert into copies values (new.v)`);
    const { call } = await serve(t, database, FILES);
    for (let round = 0; round < 2; round++) await call('passed-insert');
    t.equal(await value('select sum(v)::int from copies'), 14);
  });
});
