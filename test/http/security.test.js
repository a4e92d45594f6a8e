import { once } from 'node:events';
import { createServer } from 'node:http';
import { exportJWK, exportSPKI, generateKeyPair, SignJWT, UnsecuredJWT } from 'jose';
import t from 'tap';
import { bearer, isProblem, SECRET, serve } from '../support/gateway.js';
import { eventually, freePort } from '../support/ports.js';

const FILES = {
  'one.sql': '-- @returns value\nselect 1 as a',
  'admin.sql': '-- @role admin\nselect 1 as a',
};
const start = (t, settings) => serve(t, 'sqlite::memory:', FILES, settings);
const CLAIMS = { iss: 'https://issuer.example', aud: 'gateway' };
const CHECKED = { jwtIssuer: CLAIMS.iss, jwtAudience: CLAIMS.aud };

t.test('only a sound token passes', async (t) => {
  const { get } = await start(t, { jwtSecret: SECRET, ...CHECKED, jwtRolesClaim: 'realm.roles' });
  t.equal(
    (await get('admin', await bearer({ ...CLAIMS, realm: { roles: ['admin'] } }))).status,
    200,
  );
  for (const headers of [
    {},
    { authorization: 'Bearer nonsense' },
    { authorization: `Bearer ${new UnsecuredJWT(CLAIMS).setExpirationTime('1h').encode()}` },
    await bearer({ ...CLAIMS, exp: 1 }),
    await bearer({ ...CLAIMS, exp: undefined }),
    await bearer({ ...CLAIMS, nbf: 2 ** 32 }),
    await bearer({ ...CLAIMS, aud: 'other' }),
    await bearer({ ...CLAIMS, iss: 'https://other.example' }),
    await bearer(CLAIMS, `${SECRET}!`),
  ]) {
    const reply = await get('one', headers);
    isProblem(t, reply, 401, 'unauthorized');
    t.equal(reply.headers['www-authenticate'], 'Bearer');
  }
});

t.test(
  "a token may start a little ahead of the gateway's clock, and expires on time",
  async (t) => {
    const statuses = async (settings) => {
      const { get } = await start(t, { jwtSecret: SECRET, ...settings });
      const now = Math.floor(Date.now() / 1000);
      const claims = [{ nbf: now + 25 }, { nbf: now + 200 }, { exp: now - 1 }, { exp: now - 400 }];
      return Promise.all(claims.map(async (each) => (await get('one', await bearer(each))).status));
    };
    t.strictSame(await statuses({}), [200, 401, 401, 401]);
    t.strictSame(await statuses({ jwtClockSkewS: 300 }), [200, 200, 200, 401]);
    t.strictSame(await statuses({ jwtClockSkewS: 0 }), [401, 401, 401, 401]);
  },
);

t.test('there may be several issuers and audiences', async (t) => {
  const jwtIssuer = 'https://sts.example/tenant/, https://login.example/tenant/v2.0';
  const { get } = await start(t, { jwtSecret: SECRET, jwtIssuer, jwtAudience: 'CN=a,O=b' });
  for (const [iss, aud, status] of [
    ['https://sts.example/tenant/', 'CN=a,O=b', 200],
    ['https://login.example/tenant/v2.0', ['other', 'O=b'], 200],
    ['https://sts.example/tenant', 'CN=a', 401],
    ['https://sts.example/tenant/', '', 401],
  ]) {
    t.equal((await get('one', await bearer({ iss, aud }))).status, status, `${iss} ${aud}`);
  }
});

t.test('roles are found under keys with dots, and as the keys of an object', async (t) => {
  for (const [jwtRolesClaim, claims, status] of [
    [
      'resource_access.shop.api.roles',
      { resource_access: { 'shop.api': { roles: ['admin'] } } },
      200,
    ],
    ['resource_access.shop.api.roles', { resource_access: { shop: { roles: ['admin'] } } }, 403],
    [
      'https://a.example/claims.roles',
      { 'https://a.example/claims': { roles: 'user admin' } },
      200,
    ],
    ['roles', { roles: { admin: { 1: 'org' } } }, 200],
    ['roles', { roles: { admin: false } }, 403],
  ]) {
    const { get } = await start(t, { jwtSecret: SECRET, jwtRolesClaim });
    t.equal((await get('admin', await bearer(claims))).status, status, JSON.stringify(claims));
  }
});

t.test('keys come from a JWKS, and a public key is never taken for a secret', async (t) => {
  const [ours, theirs] = [await generateKeyPair('RS256'), await generateKeyPair('RS256')];
  const older = await exportJWK((await generateKeyPair('RS256')).publicKey);
  const keys = JSON.stringify({
    keys: [older, { ...(await exportJWK(ours.publicKey)), kid: 'a' }],
  });
  const issuer = createServer((_request, response) =>
    response.setHeader('connection', 'close').end(keys),
  ).listen(0, '127.0.0.1');
  await once(issuer, 'listening');
  t.teardown(() => void issuer.close());
  const signed = async (key, kid = 'a') => ({
    authorization: `Bearer ${await new SignJWT(CLAIMS)
      .setProtectedHeader({ alg: 'RS256', kid: kid ?? undefined })
      .setExpirationTime('1h')
      .sign(key)}`,
  });
  const { get } = await start(t, {
    jwtJwksUrl: `http://127.0.0.1:${issuer.address().port}/keys`,
    ...CHECKED,
  });
  t.equal((await get('one', await signed(ours.privateKey))).status, 200);
  t.equal((await get('one', await signed(ours.privateKey, null))).status, 200, 'with no kid');
  for (const headers of [
    await signed(theirs.privateKey),
    await signed(theirs.privateKey, null),
    await signed(ours.privateKey, 'b'),
    await bearer(CLAIMS, await exportSPKI(ours.publicKey)),
  ]) {
    isProblem(t, await get('one', headers), 401, 'unauthorized');
  }
  const cutOff = await start(t, { jwtJwksUrl: `http://127.0.0.1:${await freePort()}/keys` });
  isProblem(t, await cutOff.get('one', await signed(ours.privateKey)), 503, 'keys-unavailable');
});

t.test('with tokens off, a role cannot be met', async (t) => {
  const { get } = await start(t);
  isProblem(t, await get('admin', await bearer({ roles: ['admin'] })), 401, 'unauthorized');
});

t.test('with tokens off, other sites are kept out', async (t) => {
  const { get, send, url } = await start(t);
  for (const host of ['evil.example', '127.0.0.1.evil.example', 'localhost.evil.example:3000']) {
    isProblem(t, await get('one', { host }), 403, 'forbidden');
  }
  for (const host of ['localhost:3000', '[::1]:3000'])
    t.equal((await get('one', { host })).status, 200);
  for (const headers of [
    { origin: 'https://evil.example' },
    { origin: 'null' },
    { 'sec-fetch-site': 'cross-site' },
  ]) {
    isProblem(t, await send('POST', 'one', undefined, headers), 403, 'forbidden');
  }
  t.equal((await send('POST', 'one', undefined, { origin: url })).status, 200);
  const open = await start(t, { allowAnonymous: true });
  t.equal((await open.get('one', { host: 'api.example' })).status, 200);
});

t.test('/validate and /metrics are for operators', async (t) => {
  const [local, withTokens, guarded] = [
    await start(t, { allowAnonymous: true }),
    await start(t, { jwtSecret: SECRET }),
    await start(t, { operatorToken: 'sesame' }),
  ];
  for (const path of ['/validate', '/metrics']) {
    t.equal((await local.get(path)).status, 200);
    isProblem(t, await local.get(path, { 'x-forwarded-for': '192.0.2.1' }), 401, 'unauthorized');
    isProblem(t, await withTokens.get(path, await bearer({})), 401, 'unauthorized');
    isProblem(t, await guarded.get(path), 401, 'unauthorized');
    isProblem(t, await guarded.get(path, { authorization: 'Bearer sesam' }), 401, 'unauthorized');
    t.equal((await guarded.get(path, { authorization: 'Bearer sesame' })).status, 200);
  }
  t.equal((await eventually(() => withTokens.read('/health'))).status, 'ok');
});

t.test('CORS admits the listed origins alone', async (t) => {
  const origin = 'https://app.example';
  const { send, post, get } = await start(t, { corsOrigins: `${origin}/, http://localhost:5173` });
  t.has(
    await send('OPTIONS', 'one', undefined, { origin, 'access-control-request-method': 'POST' }),
    { status: 204, headers: { 'access-control-allow-origin': origin } },
  );
  t.has(await post('one', {}, { origin }), {
    status: 200,
    headers: { 'access-control-allow-origin': origin },
  });
  t.has(await get('admin', { origin }), {
    status: 401,
    headers: { 'access-control-allow-origin': origin },
  });
  t.equal(
    (await get('one', { origin: 'https://evil.example' })).headers['access-control-allow-origin'],
    undefined,
  );
  t.equal(
    (await (await start(t)).get('one', { origin })).headers['access-control-allow-origin'],
    undefined,
  );
});

t.test('the rate limit counts by client, and believes only a trusted proxy', async (t) => {
  const from = (client) => ({ 'x-forwarded-for': `192.0.2.${client}` });
  const statuses = async ({ get }, clients) => {
    const seen = [];
    for (const client of clients) seen.push((await get('one', from(client))).status);
    return seen;
  };
  const direct = await start(t, { rateLimitPerMinute: 2 });
  t.strictSame(await statuses(direct, [1, 2, 3]), [200, 200, 429]);
  const refused = await direct.post('/batch');
  isProblem(t, refused, 429, 'rate-limited');
  t.match(refused.headers['retry-after'], /^\d+$/);
  t.equal((await eventually(() => direct.read('/health'))).status, 'ok');
  t.strictSame(
    await statuses(
      await start(t, { rateLimitPerMinute: 2, trustProxy: '127.0.0.0/8' }),
      [1, 1, 1, 2],
    ),
    [200, 200, 429, 200],
  );
});
