// Callers who read their replies slowly, or not at all.
import { setTimeout as delay } from 'node:timers/promises';
import Fastify from 'fastify';
import t from 'tap';
import { queryGateway } from '../../dist/index.js';
import { file, folderWith, isProblem, serve } from '../support/gateway.js';
import { eventually } from '../support/ports.js';
import { noRedis, redisFor } from '../support/redis.js';
import { rawClient, requestText, restOf, take } from '../support/sockets.js';

const MB = 2 ** 20;
const text = (bytes) => `select hex(zeroblob(${bytes / 2})) as text`;
const FILES = {
  'big.sql': `-- @cache 1m\n-- @returns value\n${text(20 * MB)}`,
  'medium.sql': `-- @returns value\n${text(12 * MB)}`,
  'small.sql': '-- @returns value\nselect 1',
  'store.sql': `-- @writes\n-- @returns value\n${text(12 * MB)}`,
  'rows.sql': file(
    '-- @export',
    `with recursive n(i) as (select 1 union all select i + 1 from n where i < 2000) ${text(8000)} from n`,
  ),
};
const start = (t, settings) => serve(t, 'sqlite::memory:', FILES, settings);
const drops = (logs) => logs.filter(({ msg }) => /read nothing/.test(msg)).length;

await t.test('a reader who takes nothing is dropped', async (t) => {
  const { url, logs } = await start(t, { replyStallMs: 200 });
  const socket = await rawClient(t, url, requestText('/queries/big'));
  await eventually(() => drops(logs) === 1);
  t.ok((await restOf(socket)).length < 20 * MB);
});

await t.test('an export behind an unread reply on its connection is freed too', async (t) => {
  const { url, gateway, logs } = await start(t, { replyStallMs: 200 });
  await rawClient(t, url, requestText('/queries/big') + requestText('/queries/rows.csv'));
  await eventually(() => logs.some(({ msg }) => /export was broken off/.test(msg)));
  await eventually(() => gateway.fleet.inUse === 0);
  t.equal(gateway.pipeline.inFlight, 0);
});

await t.test('a large reply that was ready before an earlier one is still watched', async (t) => {
  const { url, get, logs } = await start(t, { replyStallMs: 200 });
  await get('big');
  await rawClient(t, url, requestText('/queries/small') + requestText('/queries/big'));
  t.ok(await eventually(() => drops(logs) === 1));
});

await t.test('injected requests give their memory back too', async (t) => {
  const app = Fastify();
  t.teardown(() => app.close());
  await app.register(queryGateway, { database: 'sqlite::memory:', queries: folderWith(t, FILES) });
  const payload = `{${' '.repeat(1_000_000)}}`;
  const headers = { 'content-type': 'application/json' };
  const statuses = new Set();
  for (let count = 0; count < 40; count++)
    statuses.add(
      (await app.inject({ method: 'POST', url: '/queries/small', headers, payload })).statusCode,
    );
  for (let count = 0; count < 8; count++)
    statuses.add((await app.inject('/queries/big')).statusCode);
  t.strictSame([...statuses], [200]);
});

await t.test('a slow reader who keeps reading gets everything', async (t) => {
  const { url, logs } = await start(t, { replyStallMs: 2000 });
  const readSlowly = async (name) => {
    const close = 'connection: close\r\n';
    const socket = await rawClient(t, url, requestText(`/queries/${name}`, 'GET', close));
    // So slowly that the kernel takes nothing more from the gateway for longer than the limit.
    for (let step = 0; step < 10 && !socket.destroyed; step++) {
      await take(socket, 128 * 1024);
      await delay(400);
    }
    return String((await restOf(socket)).subarray(-7));
  };
  const ends = await Promise.all(['big', 'rows.csv'].map(readSlowly));
  t.strictSame([ends, drops(logs)], [['000000"', '\r\n0\r\n\r\n'], 0]);
});

await t.test('unread replies have a budget, beyond which large reads are refused', async (t) => {
  const { url, get, post, read } = await start(t);
  const sockets = [];
  for (let count = 0; count < 6; count++) {
    sockets.push(await rawClient(t, url, requestText('/queries/big')));
    await eventually(() => sockets.at(-1).read(1));
  }
  const refused = await get('medium');
  isProblem(t, refused, 503, 'overloaded');
  t.equal(refused.headers.etag, undefined);
  isProblem(t, await post('medium'), 503, 'overloaded');
  t.equal(await read('small'), 1, 'a small reply is still sent');
  t.equal((await post('store')).status, 200, 'and so is that of a write, which has happened');
  for (const socket of sockets) socket.destroy();
  t.ok(await eventually(async () => (await get('medium')).status === 200));
});

await t.test('an export whose caller has left takes no slot', { skip: noRedis }, async (t) => {
  const redis = await redisFor(t);
  const settings = { redisUrl: redis.url, rateLimitPerMinute: 1000 };
  const { url, gateway, read } = await start(t, settings);
  await read('small');
  const ended = [];
  gateway.pipeline.listeners.push(({ code }) => ended.push(code));
  // The rate limit waits for Redis, and meanwhile the callers leave.
  redis.signal('SIGSTOP');
  for (let count = 0; count < 20; count++)
    (await rawClient(t, url, requestText('/queries/rows.csv'))).destroy();
  redis.signal('SIGCONT');
  await eventually(() => ended.length === 20 && gateway.fleet.inUse === 0);
  t.strictSame(new Set(ended), new Set(['client-gone']));
});
