import { once } from 'node:events';
import { get as httpGet } from 'node:http';
import { connect } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { parse } from 'csv-parse/sync';
import t from 'tap';
import { onDatabases, onEveryDatabase } from '../support/databases.js';
import { bearer, file, isProblem, SECRET, serve } from '../support/gateway.js';
import { eventually } from '../support/ports.js';

const TEXTS = [
  'plain',
  'a,b',
  'say "hi"',
  'two\r\nlines',
  'Zoë 日本 😀',
  'back\\slash',
  'a;b',
  'null',
  '',
];
const FORMULAS = ['=1+1', '+1', '-1', '@SUM(A1)', '\tx', '＝1'];
/** Together some 60 MB, which is more than a socket's buffers can hold. */
const MANY = 30_000;
const WIDTH = 2000;

/** Resolves to the response, of which nothing is read yet. */
const open = (url) => new Promise((resolve, reject) => httpGet(url, resolve).on('error', reject));

async function linesIn(response) {
  let count = 0;
  for await (const chunk of response)
    for (let at = -1; (at = chunk.indexOf(10, at + 1)) >= 0;) count++;
  return count;
}

await onEveryDatabase(t, async (t, database) => {
  const { kind, sql, query } = database;
  const literal = (text) => `${kind === 'mssql' ? 'N' : ''}'${text}'`;
  await query(`
    create table notes (id int primary key, body ${sql.text}(30), amount decimal(9, 2));
    create table d (n int);
    insert into d values (0), (1), (2), (3), (4), (5), (6), (7), (8), (9);
    insert into notes values (0, null, null), ${[...TEXTS, ...FORMULAS].map((text, at) => `(${at + 1}, ${literal(text)}, -1.5)`).join()};
    create table many (id int primary key, digits ${sql.text}(10))`);
  await query(
    `insert into many select 1 + a.n + 10 * b.n + 100 * c.n + 1000 * e.n + 10000 * f.n, '1' from d a, d b, d c, d e, d f where f.n < 3 order by 1`,
  );
  await query(`update many set digits = 'x' where id = ${MANY}`);
  const many = `select id, ${sql.repeat(WIDTH)} as filler from many`;
  const overflows =
    kind === 'sqlite'
      ? `case when digits = 'x' then abs(-9223372036854775807 - id / ${MANY}) end`
      : 'cast(digits as int)';
  const files = {
    'notes.sql':
      '-- @returns page\n-- @key id\n-- @sort amount\n-- @filter id int\n-- @export\n-- @route GET /notes\nselect id, body, amount from notes',
    'größe/x.sql': `-- @export\n-- @column doc json\n-- @column low string\nselect '{"a":\n[1, 2]}' as doc, -5 as low, 1 as "=x", 2 as "a.b"`,
    'bodies.sql': '-- @export\nselect body from notes where id < 2 order by id',
    'real.sql': '-- @export\nselect 1 as a',
    'real.csv.sql': 'select 2 as a',
    'closed.sql': 'select 1 as a',
    'few.sql': '-- @export max=3\nselect id from notes',
    'own.sql': file(
      '-- @export',
      '-- @role staff',
      '-- @param id claim=note',
      'declare @id int',
      'select body from notes where id = @id',
    ),
    'many.sql': `-- @export\n${many}`,
    'capped.sql': `-- @export max=${MANY - 1}\n${many}`,
    'failing.sql': `-- @export\nselect id, ${sql.repeat(200)} as filler, ${overflows} as n from many`,
  };
  const limits = { maxRows: 100, maxResponseBytes: 10_000 };
  const { get, post, send, url, gateway, logs } = await serve(t, database, files, {
    ...limits,
    poolSize: 2,
  });
  const { pool } = gateway.database;
  const idle = (own = pool) =>
    eventually(() => own.inUse === 0, 'the export lets go of its connection');

  await t.test('CSV is what a CSV reader and a spreadsheet expect', async (t) => {
    const { text, headers } = await get('notes.csv');
    t.match(headers, {
      'content-type': 'text/csv; charset=utf-8',
      'content-disposition': 'attachment; filename="notes.csv"',
    });
    t.match(
      text,
      /^\uFEFFid,body,amount\r\n0,,\r\n1,plain,-1.5\r\n2,"a,b",-1.5\r\n[^]*\r\n9,"",-1.5\r\n[^]*\r\n$/,
    );
    t.strictSame(
      parse(text, { bom: true })
        .slice(2)
        .map(([, body]) => body),
      [...TEXTS, ...FORMULAS.map((each) => `'${each}`)],
    );
    t.equal((await get('notes.csv?id.lt=0')).text, '\uFEFFid,body,amount\r\n');
    t.equal((await get('bodies.csv')).text, '\uFEFFbody\r\n""\r\nplain\r\n');
    const odd = await get(encodeURI('größe/x.csv'));
    t.equal(odd.text, `\uFEFFdoc,low,'=x,a.b\r\n"{""a"":\n[1, 2]}",-5,1,2\r\n`);
    t.equal(
      odd.headers['content-disposition'],
      `attachment; filename="gr__e-x.csv"; filename*=UTF-8''gr%C3%B6%C3%9Fe-x.csv`,
    );
  });

  await t.test('NDJSON has each row of the list on one line', async (t) => {
    const { items } = (await get('notes')).body;
    t.equal(
      (await get('notes.ndjson')).text,
      items.map((row) => `${JSON.stringify(row)}\n`).join(''),
    );
    t.equal(
      (await get(encodeURI('größe/x.ndjson'))).text,
      '{"doc":{"a": [1, 2]},"low":"-5","=x":1,"a":{"b":2}}\n',
    );
  });

  await t.test(
    'it is asked for by its name or by Accept, with the parameters of a page',
    async (t) => {
      const wanted = '\uFEFFid,body,amount\r\n1,plain,-1.5\r\n2,"a,b",-1.5\r\n';
      const accept = { accept: 'application/json;q=0.5, text/csv' };
      t.equal((await get('notes.csv?id.in=2,1&sort=amount&page=9&pageSize=1')).text, wanted);
      t.equal((await get('/api/notes?id.in=2,1', accept)).text, wanted);
      t.equal((await post('notes', { 'id.in': [1, 2] }, accept)).text, wanted);
      t.match((await get('notes', { accept: 'text/html,*/*;q=0.8' })).headers, {
        'content-type': /json/,
        vary: /Accept/,
      });
      t.match(await send('HEAD', 'many.csv'), { status: 200, headers: { 'content-type': /csv/ } });
      t.strictSame((await get('real.csv')).body, [{ a: 2 }]);
      isProblem(t, await get('closed.csv'), 404, 'unknown-query', { detail: /has no @export/ });
      isProblem(t, await get('notes.csv?id.eq=x&pag=1'), 400, 'invalid-parameters', {
        errors: [{ parameter: 'pag' }, { parameter: 'id.eq' }],
      });
    },
  );

  await t.test('it has the access rules of its query', async (t) => {
    const { get } = await serve(t, database, files, { jwtSecret: SECRET });
    isProblem(t, await get('own.csv'), 401, 'unauthorized');
    isProblem(t, await get('own.csv', await bearer({ note: 1 })), 403, 'forbidden');
    const token = await bearer({ note: 1, roles: ['staff'] });
    t.equal((await get('own.ndjson', token)).text, '{"body":"plain"}\n');
    isProblem(t, await get('own.csv?id=2', token), 400, 'invalid-parameters');
  });

  await t.test(
    'a slow reader holds the database up, beyond the deadline, and gets every row',
    async (t) => {
      const deadlineMs = 2500;
      const { url, gateway, get, read } = await serve(
        t,
        database,
        { ...files, 'many.sql': `-- @timeout ${deadlineMs}ms\n${files['many.sql']}` },
        { ...limits, poolSize: 2, poolWaitMs: 300 },
      );
      // On a busy machine, a login or the first rows may be late. That is not what this is about.
      const response = await eventually(async () => {
        const response = await open(`${url}/queries/many.csv`);
        return response.statusCode === 200 ? response : void response.resume();
      });
      const deadlinePassed = delay(deadlineMs + 500);
      isProblem(t, await get('notes.csv'), 503, 'pool-saturated');
      t.ok(await eventually(() => read('notes')), 'other requests have the rest of the pool');
      // This is no race: the longer the wait takes, the stricter the test is.
      await deadlinePassed;
      t.equal(gateway.database.pool.inUse, 1);
      t.equal(await linesIn(response), MANY + 1);
    },
  );

  await t.test('a reader who leaves ends the query', async (t) => {
    (await open(`${url}/queries/many.ndjson`)).destroy();
    await idle();
    const counted = /errors_total\{query="many",code="client-gone"\} (\d+)/;
    const [, count] = await eventually(async () => counted.exec((await get('/metrics')).text));
    t.equal(count, '1');
    t.equal((await get('notes.csv')).status, 200);
  });

  await t.test('a reader who stalls is dropped', async (t) => {
    const { url, gateway, logs } = await serve(t, database, files, { exportStallMs: 200 });
    const response = await open(`${url}/queries/many.csv`);
    response.on('error', () => undefined);
    await idle(gateway.database.pool);
    await t.rejects(linesIn(response));
    t.ok(await eventually(() => logs.some(({ msg }) => /read nothing for 200 ms/.test(msg))));
  });

  await t.test(
    'a failure is a problem before the first byte, and breaks the connection after it',
    async (t) => {
      isProblem(t, await get('few.csv'), 500, 'result-too-large');
      for (const name of ['capped.csv', 'failing.ndjson']) {
        await idle();
        const response = await open(`${url}/queries/${name}`);
        t.equal(response.statusCode, 200);
        await t.rejects(linesIn(response), name);
      }
      const brokenOff = () =>
        logs.filter(({ msg, code }) => /broken off/.test(msg) && code !== 'client-gone').length;
      await eventually(() => brokenOff() >= 2);
      t.equal(brokenOff(), 2);
      await idle();
      await t.rejects((await fetch(`${url}/queries/capped.csv`)).text(), 'compressed too');
      await idle();
      const socket = connect({ port: new URL(url).port, host: '127.0.0.1', allowHalfOpen: true });
      socket.resume().write('GET /queries/capped.csv HTTP/1.0\r\n\r\n');
      // Node may take a reset that follows data for an end. A write then tells them apart.
      socket.on('end', () => socket.end('x'));
      await t.rejects(once(socket, 'close'), { code: /ECONNRESET|EPIPE/ }, 'and under HTTP/1.0');
    },
  );
});

await onDatabases(t, ['postgres'], async (t, database) => {
  await database.query('create domain amount as int');
  const { get } = await serve(t, database, {
    'a.sql': '-- @export\nselect (-n)::amount as a, array[n] as b from generate_series(1, 20000) n',
  });
  const lines = (await get('a.ndjson')).text.split('\n');
  t.strictSame(
    [lines.length, lines[0]],
    [20_001, '{"a":-1,"b":[1]}'],
    'types that are new to the gateway are read as ever',
  );
});

await t.test('with one connection there is none to spare', async (t) => {
  const { get } = await serve(
    t,
    'sqlite::memory:',
    { 'a.sql': '-- @export\nselect 1 as a' },
    { poolSize: 1 },
  );
  isProblem(t, await get('a.csv'), 503, 'pool-saturated', { detail: /POOL_SIZE/ });
});
