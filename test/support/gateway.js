import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { request as httpRequest } from 'node:http';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { SignJWT } from 'jose';
import { pino } from 'pino';
import { checkSettings } from '../../dist/base/settings.js';
import { Gateway } from '../../dist/engine/gateway.js';
import { buildServer } from '../../dist/transports/http/server.js';

export const SECRET = 'a-test-secret-of-at-least-32-characters';

export function writeFiles(folder, files) {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}

export function folderWith(t, files = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'query-gateway-test-'));
  t.teardown(() => rmSync(folder, { recursive: true, force: true }));
  return writeFiles(folder, files);
}

/** A query file: the lines of its header, the marker, and its body. */
export const file = (...lines) => [...lines.slice(0, -1), '-- @query', lines.at(-1)].join('\n');

export async function bearer(claims, secret = SECRET) {
  const jwt = new SignJWT({ exp: Math.floor(Date.now() / 1000) + 600, ...claims });
  const token = await jwt.setProtectedHeader({ alg: 'HS256' }).sign(Buffer.from(secret));
  return { authorization: `Bearer ${token}` };
}

/** A path without a leading slash names a query. A string body is sent as it is. */
export function clientFor(url) {
  const send = (method, path, body, headers = {}, signal) =>
    new Promise((resolve, reject) => {
      const type = body === undefined ? {} : { 'content-type': 'application/json' };
      const options = { method, signal, headers: { ...type, ...headers } };
      const target = url + (path.startsWith('/') ? path : `/queries/${path}`);
      const request = httpRequest(target, options, (response) => {
        const chunks = [];
        response.on('data', (chunk) => chunks.push(chunk)).on('error', reject);
        response.on('end', () => {
          const text = Buffer.concat(chunks).toString();
          const isJson = text && /\bjson/.test(response.headers['content-type']);
          let parsed;
          resolve({
            status: response.statusCode,
            headers: response.headers,
            text,
            get body() {
              return isJson ? (parsed ??= JSON.parse(text)) : undefined;
            },
          });
        });
      });
      request
        .on('error', reject)
        .end(typeof body === 'object' && !Buffer.isBuffer(body) ? JSON.stringify(body) : body);
    });
  const bodyOf = ({ status, body, text }) => {
    if (status !== 200) throw new Error(`Expected 200, got ${text}`);
    return body;
  };
  return {
    url,
    send,
    get: (path, headers, signal) => send('GET', path, undefined, headers, signal),
    post: (path, body = {}, headers) => send('POST', path, body, headers),
    /** `read` and `call` resolve to the body, and throw unless the status is 200. */
    read: (path, headers) => send('GET', path, undefined, headers).then(bodyOf),
    call: (path, body = {}, headers) => send('POST', path, body, headers).then(bodyOf),
  };
}

/** Serves the files on loopback until the test ends. */
export async function serve(t, database, files, settings = {}) {
  const queries = typeof files === 'string' ? files : folderWith(t, files);
  // Otherwise a busy machine would add warnings to the log, and give up on slow logins.
  const patience = { slowQueryMs: 0, poolWaitMs: 30_000 };
  const gateway = await Gateway.open(
    checkSettings({ database: database.url ?? database, queries, ...patience, ...settings }),
  );
  const logs = [];
  let app;
  t.teardown(async () => {
    app?.server.closeAllConnections();
    await app?.close();
    await gateway.close();
  });
  gateway.load();
  const write = (line) => {
    logs.push(JSON.parse(line));
    if (process.env.TEST_LOG) process.stderr.write(line);
  };
  app = await buildServer(gateway, pino({}, { write }));
  return { ...clientFor(await app.listen({ host: '127.0.0.1', port: 0 })), logs, gateway };
}

/** The pool's state. It is there even when a busy machine makes the probe of /health too slow. */
export const poolOf = async ({ get }) => (await get('/health')).body.pool;

/** The lines of the load error that the files cause. */
export async function loadErrors(t, files, database = 'sqlite::memory:') {
  const gateway = await Gateway.open(checkSettings({ database, queries: folderWith(t, files) }));
  try {
    gateway.load();
    return [];
  } catch (error) {
    if (error.name !== 'LoadError') throw error;
    return error.message.split('\n');
  } finally {
    await gateway.close();
  }
}

/** Asserts a problem reply's status and code, and whatever else `more` gives. */
export function isProblem(t, reply, status, code, more = {}) {
  t.match(
    { ...reply.body, type: reply.headers['content-type'] },
    { status, code, type: /^application\/problem\+json/, requestId: /./, ...more },
    `${status} ${code}`,
  );
  t.equal(reply.status, status);
}
