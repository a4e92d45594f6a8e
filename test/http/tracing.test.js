import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { propagation, trace } from '@opentelemetry/api';
import { W3CTraceContextPropagator } from '@opentelemetry/core';
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-base';
import Fastify from 'fastify';
import t from 'tap';
import { createGateway, queryGateway } from '../../dist/index.js';
import { cliServer } from '../support/cli.js';
import { onEveryDatabase } from '../support/databases.js';
import { file, folderWith } from '../support/gateway.js';
import { freePort } from '../support/ports.js';

const [TRACE, PARENT] = ['0af7651916cd43dd8448eb211c80319c', 'b7ad6b7169203331'];
const traceparent = `00-${TRACE}-${PARENT}-01`;
const FILES = {
  'queries/echo.sql': file(
    '-- @route GET /echo/{word}',
    'declare @word varchar(20)',
    "select concat(@word, 'secret row') as a",
  ),
  'queries/broken.sql': 'select secret_column from nowhere',
};
const MEMORY = { DATABASE_URL: 'sqlite::memory:' };
const stop = (server) => (server.child.kill(), server.ended);

async function collectorFor(t) {
  const received = [];
  const server = createServer(async (request, response) => {
    received.push({ url: request.url, headers: request.headers, body: await buffer(request) });
    response.end();
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  t.teardown(() => server.close());
  return { received, OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${server.address().port}` };
}

await onEveryDatabase(t, async (t, database) => {
  const { received, ...endpoint } = await collectorFor(t);
  const env = {
    DATABASE_URL: database.url,
    ...endpoint,
    OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json',
    OTEL_BSP_SCHEDULE_DELAY: 600_000,
  };
  const server = await cliServer(t, ['serve'], {
    cwd: folderWith(t, { ...FILES, '.env': 'OTEL_SERVICE_NAME=shop' }),
    env,
  });
  await server.read('/api/echo/secret-value', { traceparent });
  await server.get('broken?');
  await server.get('/secret-path');
  await server.get('/health/live');
  t.equal(received.length, 0);
  t.match(await stop(server), {
    status: 0,
    stdout: new RegExp(`"trace_id":"${TRACE}".*"msg":"request"`),
  });

  t.notMatch(
    received.map(({ body }) => body).join(),
    /secret/,
    'no value, row or message is recorded',
  );
  const [{ resource, scopeSpans }] = JSON.parse(received[0].body).resourceSpans;
  const plain = (attributes) =>
    Object.fromEntries(attributes.map(({ key, value }) => [key, Object.values(value)[0]]));
  t.equal(plain(resource.attributes)['service.name'], 'shop');
  const spans = scopeSpans[0].spans.map((span) => ({
    ...span,
    attributes: plain(span.attributes),
  }));
  t.strictSame(
    spans.map(({ name }) => name),
    [
      'pool wait',
      'echo',
      'GET /api/echo/{word}',
      'pool wait',
      'broken',
      'GET /queries/broken',
      'GET',
    ],
    'they are flushed at shutdown',
  );
  const [wait, trip, request, , failedTrip, failed] = spans;
  t.match(request, {
    traceId: TRACE,
    parentSpanId: PARENT,
    kind: 2,
    attributes: { 'http.route': '/api/echo/{word}', 'http.response.status_code': 200 },
  });
  const system = { sqlite: 'sqlite', postgres: 'postgresql', mssql: 'microsoft.sql_server' }[
    database.kind
  ];
  t.match(
    [wait, trip],
    Array(2).fill({
      traceId: TRACE,
      parentSpanId: request.spanId,
      attributes: { 'db.system.name': system },
    }),
  );
  t.match(trip, {
    kind: 3,
    attributes: { 'db.query.summary': 'echo', 'db.response.returned_rows': 1 },
  });
  t.match(
    [failedTrip, failed],
    [
      { status: { code: 2 }, attributes: { 'error.type': 'query-failed' } },
      { status: { code: 2 } },
    ],
  );
});

await t.test('the usual protocol is protobuf, with the headers that are asked for', async (t) => {
  const { received, ...endpoint } = await collectorFor(t);
  const server = await cliServer(t, ['serve'], {
    cwd: folderWith(t, FILES),
    env: { ...MEMORY, ...endpoint, OTEL_EXPORTER_OTLP_HEADERS: 'x-key=1' },
  });
  await server.read('echo?word=a', { traceparent });
  await stop(server);
  t.match(received, [
    { url: '/v1/traces', headers: { 'content-type': 'application/x-protobuf', 'x-key': '1' } },
  ]);
  t.ok(received[0].body.includes(Buffer.from(TRACE, 'hex')));
});

await t.test('a collector that is down fails no request, and no shutdown', async (t) => {
  const env = {
    ...MEMORY,
    OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${await freePort()}`,
    OTEL_BSP_SCHEDULE_DELAY: 1,
  };
  const server = await cliServer(t, ['serve'], { cwd: folderWith(t, FILES), env });
  for (let turn = 0; turn < 20; turn++) await server.read('echo?word=a');
  t.match(await stop(server), { status: 0, stdout: /Spans could not be sent/ });
});

await t.test('no SDK is loaded while its feature is off', async (t) => {
  const cwd = folderWith(t, {
    ...FILES,
    'hooks.mjs': `import { appendFileSync } from 'node:fs';
      export const resolve = (name, context, next) => (appendFileSync('loaded', name + '\\n'), next(name, context));`,
    'watch.mjs':
      "import { register } from 'node:module'; register('./hooks.mjs', import.meta.url);",
  });
  const env = {
    ...MEMORY,
    NODE_OPTIONS: '--import ./watch.mjs',
    OTEL_EXPORTER_OTLP_ENDPOINT: 'http://127.0.0.1:1',
    OTEL_EXPORTER_OTLP_PROTOCOL: 'grpc',
  };
  const server = await cliServer(t, ['serve'], { cwd, env });
  await server.read('echo?word=a');
  t.equal((await server.post('/mcp')).status, 404);
  t.match(server.stdout, /Tracing is off: OTEL_EXPORTER_OTLP_PROTOCOL must be/);
  const loaded = readFileSync(`${cwd}/loaded`, 'utf8');
  t.match(loaded, /^fastify$/m);
  t.notMatch(loaded, /modelcontextprotocol|opentelemetry\/(?!api$)|\/sdk\.js$|ioredis/m);
});

await t.test("the library and the plugin use the host's provider", async (t) => {
  const exporter = new InMemorySpanExporter();
  trace.setGlobalTracerProvider(
    new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }),
  );
  propagation.setGlobalPropagator(new W3CTraceContextPropagator());
  const options = { database: MEMORY.DATABASE_URL, queries: `${folderWith(t, FILES)}/queries` };
  const gateway = await createGateway(options);
  await gateway.execute('echo', { word: 'a' });
  await gateway.close();
  const app = Fastify()
    .register(queryGateway, { ...options, prefix: '/data' })
    .get('/own', () => 'own');
  const url = await app.listen({ host: '127.0.0.1', port: 0 });
  await (await fetch(`${url}/own`)).text();
  await (await fetch(`${url}/data/queries/echo?word=a`, { headers: { traceparent } })).text();
  await app.close();
  const spans = exporter.getFinishedSpans();
  t.strictSame(
    spans.map(({ name }) => name),
    ['pool wait', 'echo', 'execute echo', 'pool wait', 'echo', 'GET /data/queries/echo'],
  );
  t.equal(spans.at(-1).spanContext().traceId, TRACE);
});
