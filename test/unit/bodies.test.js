import t from 'tap';
import { wireOf } from '../../dist/databases/mssql/wire/parameters.js';
import { givenIn, readBatch, readBody } from '../../dist/transports/http/body.js';
import { JsonText } from '../../dist/values/parameters/json.js';
import { plansOf } from './plans.js';

const posted = (text) => ({ method: 'POST', query: {}, body: Buffer.from(text) });

t.test("a parameter's value is not built as a tree, in a body or in a batch", async (t) => {
  const params = '{"a": [{}, {}], "b": {"c": {}}}';
  const batch = readBatch(
    readBody(posted(`{"parts": {"k": {"query": "q", "params": ${params}}}}`)),
  );
  for (const { entries } of [givenIn(posted(params)), batch]) {
    t.strictSame(
      [...entries].map(([, value]) => value),
      [new JsonText('[{}, {}]', 2), new JsonText('{"c": {}}', undefined)],
    );
  }
});

t.test("all of a request's parameters share the limit on long numbers", async (t) => {
  const sql = '-- @param a decimal[]\n-- @param b decimal[]\nselect 1 where 1 in @a or 1 in @b';
  const { q } = await plansOf(t, { 'q.sql': sql });
  const list = `[${Array(10_000).fill('1e-999')}]`;
  const read = (b) => q.parameters.read(givenIn(posted(`{"a": ${list}, "b": ${b}}`)));
  t.strictSame(
    read('[1]').values.map(({ length }) => length),
    [10_000, 1],
  );
  t.throws(() => read(list), { message: /^b\[\d+\] is one of too many very long numbers/ });
});

t.test('SQL Server gets XML without its encoding, however many spaces it has', async (t) => {
  const { convert } = wireOf({ kind: 'xml' });
  const spaced = `<?xml${' '.repeat(1_000_000)}version="1.0"`;
  t.ok(convert(`${spaced}  encoding="utf-8"?><a/>`) === `${spaced}?><a/>`);
});
