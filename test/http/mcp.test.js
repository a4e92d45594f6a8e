import { Client, StreamableHTTPClientTransport } from '@modelcontextprotocol/client';
import t from 'tap';
import { cliServer } from '../support/cli.js';
import { onEveryDatabase } from '../support/databases.js';
import { bearer, file, isProblem, SECRET, serve } from '../support/gateway.js';

const MEMORY = 'sqlite::memory:';
const MODES = { '2026-07-28': { pin: '2026-07-28' }, 2025: 'legacy' };

async function connect(t, url, mode, headers) {
  const client = new Client({ name: 'test', version: '1' }, { versionNegotiation: { mode } });
  await client.connect(
    new StreamableHTTPClientTransport(new URL(`${url}/mcp`), { requestInit: { headers } }),
  );
  t.teardown(() => client.close());
  return client;
}
const names = async (client) => (await client.listTools()).tools.map(({ name }) => name);
const problemOf = ({ isError, content }) => isError && JSON.parse(content[0].text);
const ACCEPT = { accept: 'application/json, text/event-stream' };
const calling = (name, args = '{}') =>
  `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"${name}","arguments":${args}}}`;

await onEveryDatabase(t, async (t, database) => {
  const { url, read } = await cliServer(t, ['demo', '--database', database.url]);
  for (const [revision, mode] of Object.entries(MODES)) {
    await t.test(`a client of ${revision} lists and calls the demo's tools`, async (t) => {
      const client = await connect(t, url, mode);
      t.match(client.getNegotiatedProtocolVersion(), new RegExp(`^${revision}`));
      const { tools } = await client.listTools();
      t.strictSame(
        tools.map(({ name, annotations }) => [name, annotations.readOnlyHint]),
        [
          ['employees.get', true],
          ['order-page', true],
          ['orders.by-customer', true],
          ['orders.search', true],
          ['place-order', false],
        ],
      );
      t.match(tools[0], {
        description: 'An employee by key.',
        inputSchema: { required: ['employeeId'] },
        outputSchema: { properties: { FirstName: {} } },
      });
      const call = (name, args) => client.callTool({ name, arguments: args });
      t.strictSame(
        (await call('order-page', { orderId: 30 })).structuredContent,
        await read('order-page?orderId=30'),
      );
      t.strictSame(
        (await call('orders.search', { 'Freight.gte': 50 })).structuredContent,
        await read('orders/search?Freight.gte=50'),
      );
      const list = await read('orders/by-customer?customerId=C0001');
      const { content, structuredContent } = await call('orders.by-customer', {
        customerId: 'C0001',
      });
      t.strictSame(
        [JSON.parse(content[0].text), structuredContent],
        [list, mode === 'legacy' ? { result: list } : list],
      );
      const order = { customerId: 'C0001', employeeId: 3, lines: [{ ProductID: 1, Quantity: 2 }] };
      t.equal((await call('place-order', order)).structuredContent.customerOrders, list.length + 1);
      t.match(problemOf(await call('employees.get', { employeeId: 'x' })), {
        code: 'invalid-parameters',
      });
      t.match(problemOf(await call('employees.get', { employeeId: 99 })), { code: 'not-found' });
      await t.rejects(call('shippers', {}), /There is no tool shippers/);
    });
  }
});

const FILES = {
  'open.sql': '-- @tool\n-- @public\nselect 1 as a',
  'any.sql': file('-- @tool', '-- @returns single', 'declare @n bigint', 'select @n as n'),
  'admin.sql': '-- @tool\n-- @role admin\nselect 1 as a',
  'mine.sql': file(
    '-- @tool',
    '-- @returns value',
    '-- @param id claim=emp',
    'declare @id int',
    'select @id as id',
  ),
  'long.sql': `-- @tool\n-- @returns page\nselect printf('%.*c', 200000, 'x') as a order by 1`,
};

await t.test(
  'tokens, roles and claims hold, and the list shows what the caller may run',
  async (t) => {
    const [aud, iss] = ['https://data.test/mcp', 'https://login.test'];
    const settings = { jwtSecret: SECRET, jwtAudience: aud, jwtIssuer: iss };
    const { url, post, read } = await serve(t, MEMORY, FILES, settings);
    for (const mode of Object.values(MODES)) {
      const as = async (claims) =>
        connect(t, url, mode, claims && (await bearer({ aud, iss, ...claims })));
      t.strictSame(await names(await as()), ['open']);
      t.strictSame(await names(await as({})), ['any', 'long', 'open']);
      const boss = await as({ roles: ['admin'], emp: 7 });
      t.strictSame(await names(boss), ['admin', 'any', 'long', 'mine', 'open']);
      t.equal((await boss.callTool({ name: 'mine' })).content[0].text, '7');
      t.match(problemOf(await boss.callTool({ name: 'mine', arguments: { id: 1 } })), {
        code: 'invalid-parameters',
      });
      t.match(problemOf(await (await as({})).callTool({ name: 'admin' })), { code: 'forbidden' });
    }
    for (const token of [{}, await bearer({ aud: 'other', iss })]) {
      const reply = await post('/mcp', calling('any'), { ...ACCEPT, ...token });
      isProblem(t, reply, 401, 'unauthorized');
      t.equal(
        reply.headers['www-authenticate'],
        'Bearer resource_metadata="https://data.test/.well-known/oauth-protected-resource/mcp"',
      );
    }
    t.match(await read('/.well-known/oauth-protected-resource/mcp'), {
      resource: aud,
      authorization_servers: [iss],
    });
    const closed = await serve(t, MEMORY, { 'any.sql': FILES['any.sql'] }, settings);
    await t.rejects(
      connect(t, closed.url, 'legacy'),
      'with no public tool, a client must log in at once',
    );
  },
);

await t.test('numbers keep their digits, and a reply that is too large is refused', async (t) => {
  const { post, url } = await serve(t, MEMORY, FILES);
  t.match(
    (await post('/mcp', calling('any', '{"n":9007199254740993}'), ACCEPT)).text,
    '"structuredContent":{"n":9007199254740993}',
  );
  const client = await connect(t, url, 'auto');
  t.match(problemOf(await client.callTool({ name: 'long' })), {
    code: 'result-too-large',
    detail: /smaller pageSize/,
  });
});

await t.test('Origin, the method and the rate limit are checked', async (t) => {
  const { post, get, url } = await serve(t, MEMORY, FILES, {
    allowAnonymous: true,
    corsOrigins: 'https://app.test',
    rateLimitPerMinute: 6,
  });
  const from = (origin, more) => post('/mcp', calling('open'), { ...ACCEPT, origin, ...more });
  t.strictSame([(await from('https://app.test')).status, (await from(url)).status], [200, 200]);
  isProblem(t, await from('https://other.test'), 403, 'forbidden');
  isProblem(t, await from('http://rebound.test', { host: 'rebound.test' }), 403, 'forbidden');
  isProblem(t, await get('/mcp'), 405, 'method-not-allowed');
  isProblem(t, await post('/mcp', `[${calling('open')}]`, ACCEPT), 400, 'invalid-request');
  await from(url);
  isProblem(t, await from(url), 429, 'rate-limited');
});

await t.test('with no tool that can be offered, there is no route', async (t) => {
  const tool = FILES['open.sql'];
  for (const [files, settings, warnings] of [
    [{ 'a.sql': '-- @tool of the trade\nselect 1' }, {}, [/taken as description/]],
    [{ 'a.sql': tool }, { jwtSecret: SECRET }, [/set JWT_AUDIENCE/]],
    [
      { '_a.sql': tool, 'a.b.sql': tool, 'a/b.sql': tool, 'größe.sql': tool },
      {},
      [/never served/, /a\/b.sql would have/, /a.b.sql would have/, /only ASCII/],
    ],
  ]) {
    const { post, gateway } = await serve(t, MEMORY, files, settings);
    t.match(gateway.warnings, warnings);
    isProblem(t, await post('/mcp', calling('a'), ACCEPT), 404, 'unknown-route');
  }
});
