import { once } from 'node:events';
import { createServer } from 'node:tls';
import { Redis } from 'ioredis';
import t from 'tap';
import { addressFor } from '../support/address.js';
import { databaseFor } from '../support/databases.js';
import { file, serve } from '../support/gateway.js';
import { eventually, freePort } from '../support/ports.js';
import { noRedis, redisFor } from '../support/redis.js';

const FILES = {
  'n.sql': '-- @cache 1h tags=[stock]\n-- @returns value\nselect n from stock',
  'set.sql': file('-- @invalidates stock', 'declare @n int', 'update stock set n = @n'),
};
const database = await databaseFor(t, 'sqlite', 'create table stock as select 0 as n');

const ask = async ({ get }) => {
  const { headers, text } = await get('n');
  return `${headers['cache-status'].endsWith('hit') ? 'hit' : 'miss'} ${text}`;
};

/** Makes a server the read-only replica of a primary that it cannot reach. It keeps its old data. */
async function demote({ url }) {
  const client = new Redis(url);
  await client.replicaof('127.0.0.1', await freePort());
  client.disconnect();
}

await t.test('Redis fails over, and the old primary stays up', { skip: noRedis }, async (t) => {
  const [old, next] = [await redisFor(t), await redisFor(t)];
  const address = await addressFor(t, old.url);
  const open = () => serve(t, database, FILES, { redisUrl: address.url });
  const [a, b] = [await open(), await open()];
  const isCached = (n) => (each) => eventually(async () => (await ask(each)) === `hit ${n}`);

  await t.test('what the demoted server holds is not served', async (t) => {
    await Promise.all([a, b].map(isCached(0)));
    await demote(old);
    // The write of a gateway that has found the new primary never reaches the old one.
    await database.query('update stock set n = 1');
    t.strictSame([await ask(a), await ask(b)], ['miss 1', 'miss 1']);
    t.match(await a.read('/health'), { status: 'degraded', redis: { status: 'unavailable' } });
  });

  await t.test('each gateway reconnects, and they share their invalidations again', async (t) => {
    address.pointTo(next.url);
    await Promise.all([a, b].map(isCached(1)));
    await a.call('set', { n: 2 });
    t.equal(await ask(b), 'miss 2');
    await eventually(async () => (await a.read('/health')).redis.status === 'ok');
  });

  await t.test('a write that meets the demoted server invalidates on the new one', async (t) => {
    const last = await redisFor(t);
    address.pointTo(last.url);
    const newcomer = await open();
    await isCached(2)(newcomer);
    await demote(next);
    await a.call('set', { n: 3 });
    t.equal(await ask(newcomer), 'miss 3');
  });
});

await t.test('rediss:// names the server in its handshake', async (t) => {
  const names = [];
  const SNICallback = (name, done) => (names.push(name), done(new Error('It has no certificate.')));
  const server = createServer({ SNICallback }).listen(0, 'localhost');
  await once(server, 'listening');
  const redisUrl = `rediss://localhost:${server.address().port}`;
  t.teardown(() => void server.close());
  await ask(await serve(t, database, FILES, { redisUrl }));
  t.equal(await eventually(() => names[0]), 'localhost');
});
