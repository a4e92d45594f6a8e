import { fork, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, mkdtempSync, openSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { stringify } from 'yaml';

import { ROOT } from '../test/support/cli.js';
import { bearer, SECRET, writeFiles } from '../test/support/gateway.js';
import { eventually, freePort } from '../test/support/ports.js';
import { assemble, gatewayFiles, queriesFor } from './workloads.js';

export const POOL_SIZE = 10;

const stopper = (child) => async () => child.kill() && (await once(child, 'exit'));

/** Starts a server in a scratch folder that holds `files`, and waits until `readyPath` answers. */
async function start(command, argsFor, { files = {}, env = {}, readyPath = '/health' } = {}) {
  const cwd = writeFiles(mkdtempSync(join(tmpdir(), 'query-gateway-bench-')), files);
  const port = await freePort();
  const url = `http://127.0.0.1:${port}`;
  const log = openSync(join(cwd, '.log'), 'w');
  const began = performance.now();
  const child = spawn(command, argsFor(port), {
    cwd,
    env: { PATH: process.env.PATH, TZ: 'UTC', ...env },
    stdio: ['ignore', log, 'inherit'],
  });
  closeSync(log);
  const stop = () => stopper(child)().finally(() => rmSync(cwd, { recursive: true }));
  await eventually(async () => (await fetch(url + readyPath)).ok, `${command} starts`).catch(
    (error) => stop().then(() => Promise.reject(error)),
  );
  return { url, pid: child.pid, startMs: performance.now() - began, stop };
}

const post = (path, body) => ({
  method: 'POST',
  path,
  headers: { 'content-type': 'application/json' },
  body: JSON.stringify(body),
});

/** The gateway and the hand-written servers answer a workload in one request. */
const ONE_CALL = {
  requests: (name, { id, writes }) => [
    writes
      ? post(`/queries/w/${name}`, { id })
      : { method: 'GET', path: `/queries/w/${name}?id=${id}` },
  ],
  combine: (_workload, [reply]) => reply,
  isGuarded: false,
};

const TOKEN_SETTINGS = { JWT_SECRET: SECRET, JWT_ISSUER: 'issuer', JWT_AUDIENCE: 'bench' };

/** The same contender as it is deployed: it checks a token, and logs each request to a file. */
async function guarded(contender) {
  const exp = Math.floor(Date.now() / 1000) + 86_400;
  const headers = await bearer({ sub: 'someone', iss: 'issuer', aud: 'bench', exp });
  return {
    ...contender,
    name: `${contender.name}, token and log`,
    isGuarded: true,
    runs: (workload) => workload.isDeployed,
    requests: (...args) => contender.requests(...args).map((request) => ({ ...request, headers })),
  };
}

export async function startGateway({ url, sql }, { extraFiles = {}, env = {} } = {}) {
  const server = await start(
    process.execPath,
    (port) => [`${ROOT}dist/cli.js`, 'serve', '--queries', '.', '--port', port],
    {
      files: { ...gatewayFiles(queriesFor(sql)), ...extraFiles },
      env: { DATABASE_URL: url, POOL_SIZE, POOL_WAIT_MS: 30_000, LOG_LEVEL: 'warn', ...env },
    },
  );
  return { name: 'gateway', ...server, ...ONE_CALL, isGateway: true, runs: () => true };
}

async function startHandwritten({ kind, url }, style, env) {
  const server = await start(
    process.execPath,
    (port) => [`${ROOT}bench/handwritten.js`, kind, url, style, port, POOL_SIZE],
    { env },
  );
  // Only the page is worth running in every style.
  const best = kind === 'sqlite' ? 'sequential' : 'hand-batched';
  const runs = ({ parts, takes }) => parts.length > 3 || style === (takes ? 'sequential' : best);
  return { name: style, ...server, ...ONE_CALL, runs };
}

/** The binary that TOOLBOX names, or the one that npm has installed. */
export function toolboxBinary() {
  try {
    const manifest = `@toolbox-sdk/server-${process.platform}-${process.arch}/package.json`;
    return (
      process.env.TOOLBOX ??
      join(dirname(createRequire(import.meta.url).resolve(manifest)), 'bin', 'toolbox')
    );
  } catch {
    return undefined;
  }
}

function toolboxSource({ kind, url }) {
  if (kind === 'sqlite') return { kind, database: url.slice('sqlite:'.length) };
  const { hostname: host, port, pathname, username, password } = new URL(url);
  const login = {
    kind,
    host,
    port,
    database: pathname.slice(1),
    user: decodeURIComponent(username),
    password: decodeURIComponent(password),
  };
  return { ...login, queryParams: { pool_max_conns: String(POOL_SIZE) } };
}

async function startToolbox(database) {
  const queries = queriesFor(database.sql);
  const placeholder = { postgres: '$1', sqlite: '?' }[database.kind];
  const tools = Object.entries(queries).map(([name, { sql }]) => [
    name,
    {
      kind: `${database.kind}-sql`,
      source: 'main',
      description: name,
      statement: sql.replace('@id', () => placeholder),
      parameters: [{ name: 'id', type: 'integer', description: 'id' }],
    },
  ]);
  const flags = [
    '--config',
    'tools.yaml',
    '--address',
    '127.0.0.1',
    '--log-level',
    'ERROR',
    '--disable-version-check',
    '--enable-api',
  ];
  const server = await start(toolboxBinary(), (port) => [...flags, '--port', port], {
    files: {
      'tools.yaml': stringify({
        sources: { main: toolboxSource(database) },
        tools: Object.fromEntries(tools),
      }),
    },
    readyPath: '/',
  });
  return {
    name: 'toolbox',
    isGuarded: false,
    ...server,
    // It has no transaction across calls, and the load generator cannot pass a value on.
    runs: ({ writes, takes }) => !writes && !takes,
    requests: (_name, { parts, id }) =>
      parts.map((part) => post(`/api/tool/${part}/invoke`, { id })),
    combine: (workload, replies) =>
      assemble(
        workload,
        queries,
        replies.map(({ result }) => JSON.parse(result)),
      ),
  };
}

/** Functions that each start one contender on the database. */
export function startersFor(database, withTokens) {
  // In-process SQLite is synchronous, so it has just the one style.
  const styles =
    database.kind === 'sqlite' ? ['sequential'] : ['sequential', 'parallel', 'hand-batched'];
  return [
    () => startGateway(database),
    ...styles.map((style) => () => startHandwritten(database, style)),
    ...(withTokens
      ? [
          () =>
            startGateway(database, { env: { ...TOKEN_SETTINGS, LOG_LEVEL: 'info' } }).then(guarded),
          () => startHandwritten(database, styles.at(-1), TOKEN_SETTINGS).then(guarded),
        ]
      : []),
    // Toolbox has no setting for the size of its SQL Server pool, and floods the server with logins.
    ...(toolboxBinary() && database.kind !== 'mssql' ? [() => startToolbox(database)] : []),
  ];
}

export async function startDelay(database, delayMs) {
  const child = fork(new URL('./delay.js', import.meta.url), [database.url, delayMs]);
  const [url] = await once(child, 'message');
  return { database: { ...database, url }, stop: stopper(child) };
}
