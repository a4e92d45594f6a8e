import { once } from 'node:events';
import { createServer, get } from 'node:http';
import { chromium } from 'playwright-core';
import t from 'tap';
import { cliServer } from '../support/cli.js';
import { serve } from '../support/gateway.js';
import { missing, programPath } from '../support/programs.js';

const BROWSERS = ['chromium', 'chromium-browser', 'google-chrome'];

/** A proxy that forwards requests below the path, with the path removed. All others get 404. */
async function behindProxy(t, target, path) {
  const proxy = createServer((request, response) => {
    if (!request.url.startsWith(`${path}/`)) return response.writeHead(404).end();
    get(target + request.url.slice(path.length), (reply) =>
      reply.pipe(response.writeHead(reply.statusCode, reply.headers)),
    );
  }).listen(0, '127.0.0.1');
  await once(proxy, 'listening');
  t.teardown(() => void proxy.close().closeAllConnections());
  return `http://127.0.0.1:${proxy.address().port}${path}`;
}

await t.test('the page and the document point under BASE_PATH, and else to the root', async (t) => {
  for (const basePath of ['', '/data']) {
    const { get, read } = await serve(
      t,
      'sqlite::memory:',
      { 'one.sql': 'select 1' },
      { basePath },
    );
    t.strictSame((await read('/openapi.json')).servers, [{ url: basePath || '/' }]);
    const links = (await get('/docs')).text.match(/(?<=(src|href)=")[^"]+/g);
    t.strictSame(
      new Set(links.map((link) => link.split('static')[0])),
      new Set([`${basePath}/docs/`]),
    );
  }
});

await t.test(
  '/docs runs a query in a browser, behind a proxy that strips a path, with no outside request',
  { skip: missing(...BROWSERS) },
  async (t) => {
    const direct = await cliServer(t, ['demo'], { env: { BASE_PATH: '/data/' } });
    const url = await behindProxy(t, direct.url, '/data');
    const browser = await chromium.launch({
      executablePath: programPath(...BROWSERS),
      args: ['--disable-quic', '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'],
    });
    t.teardown(() => browser.close());
    const page = await browser.newPage();
    const [requested, complaints] = [[], []];
    page.on('request', (request) => requested.push(request.url()));
    page.on('console', (message) => message.type() === 'error' && complaints.push(message.text()));

    await page.goto(`${url}/docs`);
    const operation = page.locator('#operations-queries-getEmployeePage');
    await operation.locator('.opblock-summary-control').click();
    t.equal(
      await operation.getByPlaceholder('employeeId').inputValue(),
      '3',
      'the sample fills the form',
    );
    await operation.getByRole('button', { name: 'Execute' }).click();
    t.match(
      await operation.locator('.live-responses-table .highlight-code').innerText(),
      /"FirstName": "Zoë"[^]*"OrderID": \d+/,
    );
    t.strictSame(
      requested.filter((each) => !each.startsWith(url) && !each.startsWith('data:')),
      [],
    );
    t.strictSame(complaints, []);
  },
);
