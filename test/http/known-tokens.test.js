// A token is verified once. It must stop working exactly when a new check would refuse it.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { exportJWK, generateKeyPair, SignJWT } from 'jose';
import t from 'tap';
import { bearer, SECRET, serve } from '../support/gateway.js';

const FILES = {
  'one.sql': 'select 1 as n',
  'admin.sql': '-- @role admin\nselect 1 as n',
  'meddles.yaml': 'parts: { one: one }\nproject: ./meddles.js',
  'meddles.js': "export default (_, { claims }) => (claims.roles.push('admin'), claims.roles)",
};

/** Moves the wall clock on, until the test ends. */
function clockFor(t) {
  const Real = Date;
  let aheadMs = 0;
  globalThis.Date = class extends Real {
    constructor(...args) {
      super(...(args.length > 0 ? args : [Date.now()]));
    }
    static now = () => Real.now() + aheadMs;
  };
  t.teardown(() => (globalThis.Date = Real));
  return (seconds) => (aheadMs += seconds * 1000);
}

async function statusesOf(t, settings) {
  const { get } = await serve(t, 'sqlite::memory:', FILES, settings);
  return async (headers) => [
    (await get('one', headers)).status,
    (await get('one', headers)).status,
  ];
}

await t.test('a known token expires, with the skew if one is set', async (t) => {
  const pass = clockFor(t);
  const strict = await statusesOf(t, { jwtSecret: SECRET });
  const lenient = await statusesOf(t, { jwtSecret: SECRET, jwtClockSkewS: 200 });
  const token = await bearer({});
  const both = async () => [...(await strict(token)), ...(await lenient(token))];
  t.strictSame(await both(), [200, 200, 200, 200]);
  pass(601);
  t.strictSame(await both(), [401, 401, 200, 200]);
  pass(200);
  t.strictSame(await both(), [401, 401, 401, 401]);
});

await t.test('a known token ends with its key', async (t) => {
  const pass = clockFor(t);
  const [old, current, next] = await Promise.all(
    ['a', 'b', 'c'].map(async (kid) => {
      const { publicKey, privateKey } = await generateKeyPair('ES256');
      const jwt = new SignJWT({}).setExpirationTime('1d').setProtectedHeader({ alg: 'ES256', kid });
      const token = { authorization: `Bearer ${await jwt.sign(privateKey)}` };
      return { key: { ...(await exportJWK(publicKey)), kid }, token };
    }),
  );
  let published = old;
  const issuer = createServer((_request, reply) =>
    reply.end(JSON.stringify({ keys: [published.key] })),
  );
  await once(issuer.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => issuer.close().closeAllConnections());
  const statuses = await statusesOf(t, {
    jwtJwksUrl: `http://127.0.0.1:${issuer.address().port}/`,
  });
  t.strictSame(await statuses(old.token), [200, 200]);

  published = current;
  pass(31);
  t.strictSame(await statuses(current.token), [200, 200]);
  t.strictSame(await statuses(old.token), [401, 401], 'when another token has the keys fetched');

  published = next;
  pass(601);
  t.strictSame(await statuses(current.token), [401, 401], 'when the keys are ten minutes old');
});

await t.test("a projection cannot change the claims of the token's next request", async (t) => {
  const { get, read } = await serve(t, 'sqlite::memory:', FILES, { jwtSecret: SECRET });
  const token = await bearer({ roles: ['guest'] });
  await read('meddles', token);
  t.strictSame(await read('meddles', token), ['guest', 'admin']);
  t.equal((await get('admin', token)).status, 403);
});
