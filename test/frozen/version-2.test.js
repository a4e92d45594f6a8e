// The files of commit 2597c5c, with the replies that its code gave, the cursors that it issued and
// the idempotency keys that it stored. queries/formats/ adds every format that its demo did not use.
// The replies for SQL Server were recorded on Babelfish.
import { readFileSync } from 'node:fs';
import t from 'tap';
import { cli } from '../support/cli.js';
import { databaseFor, onEveryDatabase } from '../support/databases.js';
import { SECRET, serve } from '../support/gateway.js';
import { frozenJson, frozenPath, replay, seed } from './frozen.js';

const QUERIES = frozenPath('version-2/queries');
const REPLIES = frozenJson('version-2/replies.json');
const KEYS = frozenJson('version-2/keys.json');

const home = (name) => `create table home (name varchar(9)); insert into home values ('${name}')`;

/** The settings of each gateway that was recorded. `other` is a second database. */
function settingsWith(other) {
  const open = { databases: { reports: other.url }, idempotencyTable: 'gateway_idempotency' };
  const tokens = { ...open, jwtSecret: SECRET, jwtAudience: 'frozen', sessionContext: 'who=name' };
  return {
    open,
    camel: { ...open, columnCase: 'camel' },
    replica: { ...open, databaseReadUrl: other.url },
    tokens,
    tenants: { ...tokens, tenantClaim: 'tid', tenantsFile: frozenPath('version-2/tenants.yaml') },
  };
}

/** Stores the recorded keys as if that had just happened, so that the calendar cannot expire them. */
async function restoreKeys({ kind, query }) {
  const literal = (text) => `${kind === 'mssql' ? 'N' : ''}'${text.replaceAll("'", "''")}'`;
  const { recordedAt, rows } = KEYS.stored[kind];
  const values = rows.map(({ key_hash, request_hash, run_id, expires_at, reply }) => [
    ...[key_hash, request_hash, run_id].map(literal),
    expires_at - recordedAt + Date.now(),
    reply === null ? 'null' : literal(reply),
  ]);
  await query(readFileSync(frozenPath(`version-2/keys-table.${kind}.sql`), 'utf8'));
  await query(`insert into gateway_idempotency values ${values.map((row) => `(${row})`)}`);
}

await onEveryDatabase(t, async (t, database) => {
  await t.test('its query tests pass', async (t) => {
    const env = { DATABASE_URL: database.url, DATABASE_URL_REPORTS: 'sqlite::memory:' };
    const run = await cli(['test'], { cwd: frozenPath('version-2'), env });
    t.match(run, { status: 0, stdout: /\n11 passed, 0 failed/ });
  });

  await seed(database, 'version-2/demo');
  await database.query(
    `${home('main')}; create table notes (id int primary key, body ${database.sql.text}(40))`,
  );
  await restoreKeys(database);
  const other = await databaseFor(t, database.kind, home('other'));
  Object.assign(process.env, { FROZEN_MAIN_URL: database.url, FROZEN_OTHER_URL: other.url });
  const servers = {};
  for (const [name, settings] of Object.entries(settingsWith(other))) {
    servers[name] = await serve(t, database, QUERIES, settings);
    t.strictSame(servers[name].gateway.warnings, [], `the ${name} gateway loads with no warning`);
  }

  await t.test('a key that it stored gives the stored reply, and nothing is written', async (t) => {
    const counts = async () => [
      await database.value('select count(*) as n from "Orders"'),
      await database.value('select count(*) as n from notes'),
      await database.value('select count(*) as n from gateway_idempotency'),
    ];
    const before = await counts();
    for (const [name, records] of Object.entries(KEYS.repeats))
      await replay(t, servers[name], database, records);
    t.strictSame(await counts(), before);
  });

  for (const { title, gateway, records } of REPLIES)
    await t.test(title, (t) => replay(t, servers[gateway], database, records));
});
