// The query files of format version 1 (commit aadcb0e), with what that commit's code answered.
// Nothing in version-1/ is ever edited: a failure here is a broken promise.
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import t from 'tap';
import { createGateway } from '../../dist/index.js';
import { onEveryDatabase } from '../support/databases.js';
import { serve } from '../support/gateway.js';

const pathOf = (name) => fileURLToPath(new URL(`version-1/${name}`, import.meta.url));
const [ROWS, REPLIES] = ['rows.json', 'replies.json'].map((name) =>
  JSON.parse(readFileSync(pathOf(name), 'utf8')),
);

/** Reading a message stores the time. */
const timeless = (json) => json.replace(/(?<="ReadAt":")\d{4}-\d\d-\d\dT[\d:.]+/, 'now');

await onEveryDatabase(t, async (t, database) => {
  const setup = await createGateway({ database: database.url, queries: pathOf('setup') });
  await setup.execute('seed', ROWS).finally(() => setup.close());
  const { send, gateway } = await serve(t, database, pathOf('queries'));
  t.strictSame(gateway.warnings, []);

  for (const { method, path, body, status, reply } of REPLIES) {
    const got = await send(method, path, body);
    const name = `${method} ${path} ${JSON.stringify(body) ?? ''}`;
    // An error and the list of queries may gain members. Rows stay the same, to the order of their keys.
    if (status !== 200 || path === '/queries')
      t.has({ status: got.status, reply: got.body }, { status, reply }, name);
    else t.equal(timeless(got.text), timeless(JSON.stringify(reply)), name);
  }
});
