// A proxy damages a real database's answers. The gateway is a process of its own, so a crash shows.
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import t from 'tap';
import { cliServer } from '../support/cli.js';
import { damage, replyOrHangUp } from '../support/damage.js';
import { onDatabases } from '../support/databases.js';
import { file, folderWith, isProblem } from '../support/gateway.js';
import { eventually } from '../support/ports.js';
import { proxyFor } from '../support/proxy.js';
import { randomFrom, scaled, SEED } from '../support/random.js';
import { createShop } from '../support/shop.js';

const FILES = {
  'rows.sql':
    'select o.id, freight, name from orders o join people p on p.id = o.person order by o.id',
  'add.sql': file('declare @id int', 'insert into digits values (@id)'),
  '_check.sql': file('-- @returns single', 'declare @id int', 'select d from digits where d = @id'),
  'add-checked.yaml': 'parts:\n  add: add\n  check: _check',
};

const serveFiles = (t, url) =>
  cliServer(t, ['serve'], {
    env: {
      DATABASE_URL: url,
      QUERIES_DIR: folderWith(t, FILES),
      POOL_SIZE: 1,
      POOL_WAIT_MS: 30_000,
    },
  });

await onDatabases(t, ['postgres', 'mssql'], async (t, database) => {
  await createShop(database);
  const proxy = await proxyFor(t, database);
  const server = await serveFiles(t, proxy.url);
  const { get, post, read } = server;
  await eventually(() => read('/health'), 'the probe has logged in, and so takes no damage');
  const rows = await read('rows');

  await t.test(
    'with seeded damage, every outcome is true and the next request is served',
    async (t) => {
      const random = randomFrom(SEED);
      const outcomes = new Map();
      // A new connection to Babelfish takes a second, so it gets just enough rounds to feel damage.
      for (
        let id = 100;
        id < 100 + (database.isBabelfish ? Math.max(12, scaled(12)) : scaled(150));
        id++
      ) {
        const atLogin = random.chance(0.25);
        if (atLogin) await proxy.hangUp();
        let skipped = random.below(atLogin ? 3 : 1);
        const damaged = new Promise((resolve) => {
          proxy.tamper = (chunk) =>
            skipped-- === 0 ? (resolve(), damage(random, chunk)) : undefined;
        });
        const name = random.pick(['rows', 'add', 'add-checked']);
        const pending = post(name, name === 'rows' ? {} : { id });
        await Promise.race([pending, damaged]);
        // Only the damaged connection is cut, so that a second try takes as long as it needs.
        const { opened } = proxy;
        const reply = await replyOrHangUp(server, pending, {
          traffic: () => proxy.pieces,
          hangUp: () => proxy.opened === opened && proxy.cut(),
        });
        proxy.tamper = undefined;
        const outcome = reply.status === 200 ? 'committed' : reply.body.outcome;
        if (name !== 'rows') outcomes.set(id, outcome);
        // Damage that the protocol allows, as to a column's name, would stay in a prepared statement.
        if (outcome === 'committed') await proxy.hangUp();
        const next = await get('rows');
        if (JSON.stringify(next.body) !== JSON.stringify(rows)) t.fail(`after ${id}`, next.body);
      }
      const stored = (await database.query('select d from digits')).map(({ d }) => d);
      const times = (id) => stored.filter((each) => each === id).length;
      const allowed = { committed: [1], 'rolled-back': [0], unknown: [0, 1] };
      t.strictSame(
        [...outcomes].filter(([id, outcome]) => !allowed[outcome]?.includes(times(id))),
        [],
      );
      t.ok([...outcomes.values()].includes('unknown'), 'the damage was felt');
    },
  );

  if (database.kind !== 'postgres') return;
  const at = (chunk, type) => {
    let start = 0;
    while (chunk[start] !== type.charCodeAt(0)) start += chunk.readUInt32BE(start + 1) + 1;
    return start;
  };
  for (const [name, alter] of Object.entries({
    'a value of 2 GB in a short row': (chunk) =>
      chunk.writeInt32BE(2 ** 31 - 1, at(chunk, 'D') + 7),
    'a message of no length': (chunk) => chunk.writeInt32BE(0, at(chunk, 'D') + 1),
    'a row of an unknown type': (chunk) => chunk.write('?', at(chunk, 'D')),
    'an end before the rows': (chunk) => chunk.write('Z', at(chunk, 'D')),
    'a number with a quote in it': (chunk) => chunk.write('"', at(chunk, 'D') + 11),
    'an error with no code': (chunk) => chunk.write('E', at(chunk, 'C')),
  })) {
    await t.test(`${name} fails one request and closes its connection`, async (t) => {
      await read('rows');
      const { opened } = proxy;
      proxy.tamper = (chunk) => (alter(chunk), { bytes: chunk });
      isProblem(t, await get('rows'), 500, 'query-failed', { detail: /cannot be read/ });
      proxy.tamper = undefined;
      t.strictSame([await read('rows'), proxy.opened], [rows, opened + 1]);
    });
  }
});

await t.test(
  '[sqlite] a damaged file fails requests, and a sound one is served again',
  async (t) => {
    const path = join(folderWith(t), 'shop.db');
    const database = new Sqlite(path);
    database.pragma('page_size = 512');
    await createShop({ query: (sql) => database.exec(sql), sql: { text: 'varchar' } });
    database.close();
    const sound = readFileSync(path);
    const random = randomFrom(SEED);
    const statuses = new Set();
    let rows;
    for (let round = 0; round <= scaled(5); round++) {
      let bytes = sound;
      for (let faults = round === 0 ? 0 : 3; faults > 0; faults--)
        bytes = damage(random, bytes).bytes;
      for (const suffix of ['-wal', '-shm']) rmSync(path + suffix, { force: true });
      writeFileSync(path, bytes);
      const { get, post, read, child, ended } = await serveFiles(t, `sqlite:${path}`);
      rows ??= await read('rows');
      for (const { status } of [
        await get('rows'),
        await post('add', { id: 1 }),
        await get('/health'),
      ])
        statuses.add(status);
      t.equal((await get('/health/live')).status, 200);
      await (child.kill(), ended);
    }
    t.ok(statuses.has(503), 'the damage was felt');

    for (const suffix of ['-wal', '-shm']) rmSync(path + suffix, { force: true });
    writeFileSync(path, 'no database');
    const { get } = await serveFiles(t, `sqlite:${path}`);
    isProblem(t, await get('rows'), 503, 'database-unavailable');
    writeFileSync(path, sound);
    t.strictSame(await eventually(async () => (await get('rows')).body.slice?.()), rows);
  },
);
