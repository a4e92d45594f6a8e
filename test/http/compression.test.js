import { get } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { brotliDecompressSync, gunzipSync } from 'node:zlib';
import t from 'tap';
import { serve } from '../support/gateway.js';

const FILES = { 'text.sql': `-- @export\nselect printf('%.*c', cast(@n as int), 'x') as a` };
const DECODERS = { gzip: gunzipSync, br: brotliDecompressSync, undefined: (bytes) => bytes };

async function fetchRaw(url, headers) {
  const response = await new Promise((resolve) => get(url, { headers }, resolve));
  const coding = response.headers['content-encoding'];
  const bytes = await buffer(response);
  return {
    status: response.statusCode,
    ...response.headers,
    coding,
    size: bytes.length,
    text: String(DECODERS[coding](bytes)),
  };
}

await t.test('a large reply is compressed for a caller that asks', async (t) => {
  const { url } = await serve(t, 'sqlite::memory:', FILES, { corsOrigins: 'http://app.test' });
  const ask = (path, codings, more) =>
    fetchRaw(`${url}/queries/${path}`, { ...(codings && { 'accept-encoding': codings }), ...more });
  for (const path of ['text?n=9000', 'text.csv?n=9000']) {
    const plain = await ask(path);
    t.equal(plain.coding, undefined);
    for (const [codings, coding] of [
      ['gzip, deflate, br', 'gzip'],
      ['gzip;q=0.5, br', 'br'],
      ['gzip;q=0, zstd', undefined],
    ]) {
      const reply = await ask(path, codings);
      t.strictSame(
        [reply.coding, reply.text, reply.size < 500],
        [coding, plain.text, Boolean(coding)],
        `${path}, ${codings}`,
      );
      t.match(reply.vary, /Origin.*Accept-Encoding/);
    }
  }
  t.equal((await ask('text?n=100', 'gzip')).coding, undefined);

  const [{ etag: strong }, { etag: weak }] = [
    await ask('text?n=9000'),
    await ask('text?n=9000', 'gzip'),
  ];
  t.equal(weak, `W/${strong}`);
  for (const etag of [strong, weak])
    t.equal((await ask('text?n=9000', 'gzip', { 'if-none-match': etag })).status, 304);
});

await t.test('it can be left to a proxy', async (t) => {
  const { url } = await serve(t, 'sqlite::memory:', FILES, { compression: false });
  for (const path of ['text', 'text.csv'])
    t.equal(
      (await fetchRaw(`${url}/queries/${path}?n=9000`, { 'accept-encoding': 'gzip' })).coding,
      undefined,
    );
});
