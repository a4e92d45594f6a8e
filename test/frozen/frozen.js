// What the tests of each frozen version share. Nothing in a version's folder is ever edited, so a
// failure there is a broken promise.
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { createGateway } from '../../dist/index.js';
import { bearer } from '../support/gateway.js';

export const frozenPath = (name) => fileURLToPath(new URL(name, import.meta.url));
export const frozenJson = (name) => JSON.parse(readFileSync(frozenPath(name), 'utf8'));

/** Creates the demo's tables with the `seed` in this folder. Every version uses the same rows. */
export async function seed(database, folder) {
  const gateway = await createGateway({ database: database.url, queries: frozenPath(folder) });
  await gateway.execute('seed', frozenJson('version-1/rows.json')).finally(() => gateway.close());
}

/** Reading a message stores the time, which differs from run to run. */
const timeless = (json) => json.replace(/(?<="ReadAt":")\d{4}-\d\d-\d\dT[\d:.]+/, 'now');

/** A tool's result may come as JSON or as one server-sent event. */
const jsonOf = ({ body, text }) => body ?? JSON.parse(/^data: (.*)$/m.exec(text)?.[1] ?? 'null');

/**
 * Sends the recorded requests in their order, and compares the replies. Each record has:
 *
 * - `method` and `path`, and perhaps `body`, `headers` and the `claims` of a token;
 * - `status`, and the `reply` as JSON or its exact `text`, and perhaps some `replyHeaders`;
 * - `on`, if it holds only on some kinds of database.
 */
export async function replay(t, { send }, { kind }, records) {
  for (const record of records.filter(({ on }) => on?.includes(kind) ?? true)) {
    const { method, path, body, headers, claims, status, reply, replyHeaders = {} } = record;
    const got = await send(method, path, body, {
      ...headers,
      ...(claims && (await bearer(claims))),
    });
    const name = `${method} ${path} ${JSON.stringify(body) ?? ''}`;
    const head = {
      status: got.status,
      headers: Object.fromEntries(Object.keys(replyHeaders).map((key) => [key, got.headers[key]])),
    };
    // An error, a tool's result and the list of queries may gain members. Rows stay the same, down
    // to the order of their keys.
    if (status >= 400 || path === '/queries' || path === '/mcp')
      t.hasStrict({ ...head, reply: jsonOf(got) }, { status, headers: replyHeaders, reply }, name);
    else {
      const text = timeless(record.text ?? JSON.stringify(reply));
      t.strictSame(
        { ...head, text: timeless(got.text) },
        { status, headers: replyHeaders, text },
        name,
      );
    }
  }
}
