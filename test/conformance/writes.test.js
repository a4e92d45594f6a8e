import t from 'tap';
import { onEveryDatabase } from '../support/databases.js';
import { file, isProblem, serve } from '../support/gateway.js';
import { createShop } from '../support/shop.js';

const afterPay = (query) => `parts:\n  _pay: pay\n  last: ${query}`;

await onEveryDatabase(t, async (t, database) => {
  await createShop(database);
  const temp = database.kind === 'mssql' ? ['create table #t', '#t'] : ['create temp table t', 't'];
  const { get, post, call, logs } = await serve(t, database, {
    'pay.sql': 'update people set credit = credit + 1 where id = 1',
    'credit.sql': file(
      '-- @returns single',
      'declare @id int = 1',
      'select credit from people where id = @id',
    ),
    'everyone.sql': '-- @returns optional\nselect id from people',
    'add.sql': file(
      '-- @param name optional',
      'declare @id int, @name nvarchar(50), @boss int, @credit int',
      'insert into people (id, name, boss, credit) values (@id, @name, @boss, @credit)',
    ),
    'remove.sql': 'delete from orders where id = 10',
    'broken.sql': 'select nmae from people',
    'two-sets.sql': 'select 1 as a; select 2 as b',
    'twice.sql': '-- @returns map by a\nselect 1 as a union all select 1',
    'scratch.sql': `${temp[0]} (n int); insert into ${temp[1]} values (@n); select n from ${temp[1]}`,
    'people.sql': 'select id, boss from people',
    ...Object.fromEntries(
      ['credit', 'everyone', 'add', 'broken', 'two-sets', 'twice'].map((name) => [
        `pay-then-${name}.yaml`,
        afterPay(name),
      ]),
    ),
    'pay-then-nest.yaml': afterPay(
      '{ query: people, nest: { chief: { query: people, match: { boss: id }, returns: single } } }',
    ),
    'guard-first.yaml':
      'parts:\n  _guard: credit\n  added: { query: add, with: { id: 1, name: x, boss: 1, credit: 1 } }',
    'scratch-twice.yaml':
      'parts:\n  a: { query: scratch, with: { n: 1 } }\n  b: { query: scratch, with: { n: 2 } }',
  });
  const credit = () => database.value('select credit from people where id = 1');

  await t.test("a later part sees an earlier one's write, and both commit", async (t) => {
    t.strictSame(await call('pay-then-credit', { id: 1 }), { last: { credit: 11 } });
    t.equal(await credit(), 11);
    const refused = await get('pay-then-credit?id=1');
    isProblem(t, refused, 405, 'method-not-allowed');
    t.equal(refused.headers.allow, 'POST');
  });

  const person = { id: 7, name: 'New', boss: 1, credit: 0 };
  for (const [cause, name, body, status, code] of [
    ['a 404 from single', 'credit', { id: 9 }, 404, 'not-found'],
    ['a 404 from a nested single', 'nest', {}, 404, 'not-found'],
    ['a second row for optional', 'everyone', {}, 500, 'unexpected-result'],
    ['a result set too many', 'two-sets', {}, 500, 'unexpected-result'],
    ['a broken query', 'broken', {}, 500, 'query-failed'],
    ['a repeated key', 'add', { ...person, id: 2 }, 409, 'conflict'],
    ['a missing parent', 'add', { ...person, boss: 99 }, 409, 'conflict'],
    ['a failed check', 'add', { ...person, credit: -1 }, 422, 'constraint-violation'],
    ['a NULL where none may be', 'add', { ...person, name: null }, 422, 'constraint-violation'],
    // SQLite does not enforce the length of a column.
    ...(database.kind === 'sqlite'
      ? []
      : [
          [
            'text that is too long',
            'add',
            { ...person, name: 'x'.repeat(21) },
            422,
            'constraint-violation',
          ],
        ]),
  ]) {
    await t.test(`${cause} in the last part undoes the first part's write`, async (t) => {
      isProblem(t, await post(`pay-then-${name}`, body), status, code, {
        outcome: 'rolled-back',
        part: /^last/,
      });
      t.equal(await credit(), 11);
    });
  }

  await t.test('a row in use cannot be deleted', async (t) => {
    isProblem(t, await post('remove'), 409, 'conflict', { outcome: 'rolled-back' });
  });

  await t.test("a guard's 404 outranks what the parts after it run into", async (t) => {
    isProblem(t, await post('guard-first', { id: 9 }), 404, 'not-found', {
      part: '_guard',
      outcome: 'rolled-back',
    });
  });

  await t.test('/batch is one transaction', async (t) => {
    const parts = (id) => ({ _pay: { query: 'pay' }, credit: { query: 'credit', params: { id } } });
    isProblem(t, await post('/batch', { parts: parts(9) }), 404, 'not-found', {
      outcome: 'rolled-back',
    });
    t.strictSame(await call('/batch', { parts: parts(1) }), { credit: { credit: 12 } });
  });

  await t.test('when the reply cannot be built, the outcome says what was stored', async (t) => {
    const reply = await post('pay-then-twice');
    isProblem(t, reply, 500, 'unexpected-result', {
      outcome: database.kind === 'sqlite' ? 'rolled-back' : 'committed',
    });
    t.equal(await credit(), reply.body.outcome === 'committed' ? 13 : 12);
  });

  await t.test("parts do not see each other's temp tables, nor do requests", async (t) => {
    for (let round = 0; round < 2; round++)
      t.strictSame(await call('scratch-twice'), { a: [{ n: 1 }], b: [{ n: 2 }] });
  });

  await t.test('concurrent writes all count', async (t) => {
    const before = await credit();
    await Promise.all(Array.from({ length: 30 }, () => call('pay')));
    t.equal(await credit(), before + 30);
  });

  await t.test(
    "the log has the database's message and the request's id, but no value",
    async (t) => {
      await call('add', { ...person, name: 'Confidential' });
      const { body } = await post('add', { ...person, id: 8, name: 'Confidential' });
      await get('credit?id=31337');
      t.match(
        logs.find(({ reqId, code }) => reqId === body.requestId && code),
        { code: 'conflict', file: 'add.sql', database: /unique/i },
      );
      t.notMatch(
        JSON.stringify(logs.map((line) => ({ ...line, time: 0, pid: 0, reqId: '' }))),
        /Confidential|id=31337/,
      );
    },
  );
});
