// What a caller's request may cost before it reaches a database. How long it takes is in the benchmark.
import t from 'tap';
import { file, isProblem, serve } from '../support/gateway.js';
import { eventually } from '../support/ports.js';
import { rawClient, requestText } from '../support/sockets.js';

const FILES = {
  'length.sql': file(
    '-- @route GET /lengths/{text}',
    '-- @returns value',
    'declare @text nvarchar(max)',
    'select length(@text)',
  ),
};

await t.test('a path of very many segments is an unknown route', async (t) => {
  const { get, read } = await serve(t, 'sqlite::memory:', FILES);
  isProblem(t, await get(`/api${'/'.repeat(120_000)}`), 404, 'unknown-route');
  isProblem(t, await get('/api/'), 404, 'unknown-route');
  isProblem(t, await get('/api//lengths/a'), 404, 'unknown-route');
  t.equal(await read('/api/lengths/a%2Fb'), 3);
});

await t.test('large requests in flight have a budget, which small ones do not need', async (t) => {
  const { url, post, call } = await serve(t, 'sqlite::memory:', FILES);
  const head = (length) =>
    requestText(
      '/queries/length',
      'POST',
      `content-type: application/json\r\ncontent-length: ${length}\r\n`,
    );
  const large = { text: 'x'.repeat(900_000) };
  for (let count = 0; count < 50; count++) await rawClient(t, url, head(1_000_000));
  t.equal(await call('length', large), 900_000, 'a length that is only announced takes nothing');
  const unfinished = [];
  for (let count = 0; count < 33; count++)
    unfinished.push(await rawClient(t, url, head(1_000_001) + ' '.repeat(1_000_000)));
  const refused = await eventually(async () => {
    const reply = await post('length', large);
    return reply.status !== 200 && reply;
  });
  isProblem(t, refused, 503, 'overloaded');
  t.equal(await call('length', { text: 'abc' }), 3);
  for (const socket of unfinished) socket.destroy();
  t.equal(await eventually(() => call('length', large)), 900_000);
});

await t.test('the log has the route of a request, and no value from its path', async (t) => {
  const { get, logs } = await serve(t, 'sqlite::memory:', FILES);
  const paths = [
    '/api/lengths/secret',
    '/api/lenghts/secret',
    '/apx/lengths/secret',
    '/queries/lenght',
  ];
  for (const path of paths) await get(path);
  await eventually(() => logs.filter(({ path }) => path).length === 4);
  t.strictSame(
    logs.flatMap(({ path }) => path ?? []),
    ['/api/lengths/{text}', '/api/*', '/apx/*', '/queries/lenght'],
  );
});
