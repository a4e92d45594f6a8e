// What a token says, from its bytes to each place that uses it, and what the log keeps of a request.
import { writeFileSync } from 'node:fs';
import { CompactSign } from 'jose';
import t from 'tap';
import { keyTableDdl } from '../../dist/engine/idempotency/key-table.js';
import { createGateway } from '../../dist/index.js';
import { databaseFor, onDatabases, onEveryDatabase } from '../support/databases.js';
import { bearer, file, folderWith, isProblem, SECRET, serve } from '../support/gateway.js';

/** JavaScript reads the second as the first. */
const IDS = ['9007199254740992', '9007199254740993'];

/** A token with these members, exactly as they are written. */
async function tokenWith(members, exp = Math.floor(Date.now() / 1000) + 600) {
  const token = await new CompactSign(Buffer.from(`{"exp": ${exp}, ${members}}`))
    .setProtectedHeader({ alg: 'HS256' })
    .sign(Buffer.from(SECRET));
  return { authorization: `Bearer ${token}` };
}

const CONTEXT = {
  sqlite: "session_context('uid')",
  postgres: "current_setting('app.uid')",
  mssql: "cast(session_context(N'uid') as nvarchar(30))",
};

await onEveryDatabase(t, async (t, database) => {
  await database.query(`create table owners (id bigint, code varchar(20), name varchar(9));
    create table visits (n int);
    insert into owners values (${IDS[0]}, '${IDS[0]}', 'even'), (${IDS[1]}, '${IDS[1]}', 'odd')`);
  const byClaim = (type, test) =>
    `-- @returns value\n-- @param uid ${type} claim=uid\nselect name from owners where ${test}`;
  const files = {
    'bigint.sql': byClaim('bigint', 'id = @uid'),
    'numeric.sql': byClaim('numeric(20, 0)', 'id = @uid'),
    'untyped.sql': byClaim('', 'id = @uid'),
    'text.sql': byClaim('varchar(20)', 'code = @uid'),
    'list.sql': byClaim('bigint[]', 'id in @uid'),
    'context.sql': `-- @returns value\nselect name from owners where code = ${CONTEXT[database.kind]}`,
    '_one.sql': 'select 1 as one',
    'projected.yaml': 'parts: { one: _one }\ncache: 1m\nproject: ./claim.js',
    'claim.js': 'export default (_, { claims }) => [claims.uid, String(claims.uid)]',
    'visit.sql': 'insert into visits values (1)',
  };
  const settings = { jwtSecret: SECRET, sessionContext: 'uid=uid', idempotencyTable: 'write_keys' };
  const { get, read, post, gateway } = await serve(t, database, files, settings);
  await database.query(keyTableDdl('write_keys', gateway.database.dialect));
  const tokens = await Promise.all(IDS.map((id) => tokenWith(`"uid": ${id}, "sub": ${id}`)));

  await t.test('every digit of a claim counts', async (t) => {
    for (const name of ['bigint', 'numeric', 'untyped', 'text', 'list', 'context'])
      t.strictSame(
        [await read(name, tokens[0]), await read(name, tokens[1])],
        ['even', 'odd'],
        name,
      );
    for (const [at, id] of IDS.entries())
      t.equal((await get('projected', tokens[at])).text, `[${id},"${id}"]`);
  });

  await t.test('callers whose ids differ in the last digit do not share a key', async (t) => {
    for (const token of [...tokens, ...tokens])
      await post('visit', {}, { ...token, 'idempotency-key': 'same' });
    t.equal(Number(await database.value('select count(*) as n from visits')), 2);
  });

  await t.test(
    'the library takes a bigint, and refuses a number that has lost digits',
    async (t) => {
      const options = {
        database: database.url,
        queries: folderWith(t, files),
        sessionContext: 'uid=uid',
      };
      const library = await createGateway(options);
      t.teardown(() => library.close());
      const claims = { uid: BigInt(IDS[1]) };
      for (const name of ['numeric', 'text', 'context'])
        t.equal(await library.execute(name, {}, { claims }), 'odd', name);
      t.equal(await library.executeText('projected', {}, { claims }), `[${IDS[1]},"${IDS[1]}"]`);
      await t.rejects(library.execute('numeric', {}, { claims: { uid: Number(IDS[1]) } }), {
        code: 'forbidden',
      });
    },
  );
});

await t.test('a long number names its own tenant', async (t) => {
  const tenants = [];
  for (const id of IDS)
    tenants.push(await databaseFor(t, 'sqlite', `create table t as select '${id}' as id`));
  const tenantsFile = `${folderWith(t)}/tenants.yaml`;
  writeFileSync(tenantsFile, IDS.map((id, at) => `${id}: ${tenants[at].url}`).join('\n'));
  await t.test('and never its neighbour', async (t) => {
    const settings = { jwtSecret: SECRET, tenantClaim: 'tid', tenantsFile };
    const { read } = await serve(
      t,
      'sqlite::memory:',
      { 'id.sql': '-- @returns value\nselect id from t' },
      settings,
    );
    for (const id of IDS) t.equal(await read('id', await tokenWith(`"tid": ${id}`)), id);
  });
});

const ADMIN = {
  'admin.sql': '-- @role Admin\nselect 1',
  'store.sql': '-- @role Store Admin\nselect 1',
};

await t.test('a string of roles is split unless JWT_ROLES_SPLIT is false', async (t) => {
  for (const [jwtRolesClaim, jwtRolesSplit, status, warnings] of [
    ['role', undefined, 200, 2],
    ['role', true, 200, 0],
    ['role', false, 403, 0],
    ['roles', undefined, 200, 1],
    ['scope', undefined, 200, 0],
  ]) {
    const settings = { jwtSecret: SECRET, jwtRolesClaim, jwtRolesSplit };
    const { get, logs } = await serve(t, 'sqlite::memory:', ADMIN, settings);
    const statusOf = async (name) =>
      (await get(name, await bearer({ [jwtRolesClaim]: 'Store Admin', name }))).status;
    const statuses = [await statusOf('admin'), await statusOf('store')];
    const warned = logs.filter(({ msg }) => /JWT_ROLES_SPLIT/.test(msg)).length;
    t.strictSame(
      [statuses, warned],
      [[status, 200], warnings],
      `${jwtRolesClaim} ${jwtRolesSplit}`,
    );
  }
});

await t.test('a time in quotes is refused with the reason', async (t) => {
  const { get } = await serve(t, 'sqlite::memory:', ADMIN, { jwtSecret: SECRET });
  for (const [name, token] of [
    ['exp', await tokenWith('"roles": ["Admin"]', '"99999999999"')],
    ['nbf', await tokenWith('"nbf": "1"')],
  ])
    isProblem(t, await get('admin', token), 401, 'unauthorized', {
      detail: `${name} claim must be a number`,
    });
});

await t.test('a batch is refused before it is planned', async (t) => {
  const { post, gateway } = await serve(t, 'sqlite::memory:', ADMIN, { jwtSecret: SECRET });
  const batch = { parts: { a: { query: 'admin' }, b: { query: 'store' } } };
  isProblem(t, await post('/batch', batch), 401, 'unauthorized');
  const admin = await bearer({ roles: ['Admin'] });
  isProblem(t, await post('/batch', batch, admin), 403, 'forbidden', { part: 'b' });
  t.equal(gateway.surroundings.kept.bytes, 0);
  await post('/batch', { parts: { a: batch.parts.a } }, admin);
  t.ok(gateway.surroundings.kept.bytes > 0);
});

await onDatabases(t, ['postgres'], async (t, database) => {
  await database.query(`create function refuse(pin text) returns int language plpgsql as
    $$ begin raise '% is not the pin', pin; end $$`);
  const withCard = (sql) => file('declare @card jsonb', `select ${sql}`);
  const files = {
    'member.sql': withCard("(@card->>'pin')::int"),
    'piece.sql': withCard("upper(left(@card->>'pin', 5))::regclass"),
    'reversed.sql': withCard("reverse(@card->>'pin')::int"),
    'raised.sql': withCard("refuse(@card->>'pin')"),
  };
  const { post, logs } = await serve(t, database, files);

  await t.test("no part of a caller's value is in the log", async (t) => {
    for (const name of Object.keys(files))
      await post(name.slice(0, -4), { card: { pin: 'secret' } });
    t.strictSame(
      logs.flatMap(({ database }) => database ?? []),
      [
        'invalid input syntax for type integer: "***"',
        'relation "***" does not exist',
        'invalid input syntax for type integer: "***"',
        '*** is not the ***',
      ],
    );
  });
});
