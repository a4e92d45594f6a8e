// An availability group's listener that leads to a secondary, played by a scripted server.
import t from 'tap';
import { isProblem, serve } from '../support/gateway.js';
import { eventually } from '../support/ports.js';
import { scriptedServer } from '../support/tds-server.js';
import { endOfStep, error, failure, LOGIN, reply, resultSet } from '../support/tds-tokens.js';

const ROLE = '-- @returns value\nselect name from role';
const READS = { 'role.sql': ROLE, 'fresh-role.sql': `-- @primary\n${ROLE}` };
const FILES = { ...READS, 'write.sql': 'delete from t' };
const REFUSAL = failure(3906, 'Failed to update database "d" because the database is read-only.');

/** A `print` has the layout of an error, under another token. */
const printed = (text) => error(0, text, 0).fill(0xab, 0, 1);

/**
 * Each session keeps the role that the server had at its login.
 * With `saysSo: false`, a secondary shows itself only by refusing writes.
 */
async function listenerFor(t, role, { saysSo = true } = {}) {
  const server = Object.assign(await scriptedServer(t), { role, writes: 0 });
  server.login = (session) => {
    session.role = server.role;
    const isReadOnly = saysSo && server.role === 'secondary';
    const note = isReadOnly ? [printed('gateway: the database is read-only')] : [];
    return Buffer.concat([...note, LOGIN]);
  };
  server.answer = ({ role, requests }) => {
    const isWrite = requests.at(-1).includes(Buffer.from('delete', 'utf16le'));
    if (!isWrite) return reply(resultSet([['name', 'text']], [[role]]));
    if (role === 'secondary') return REFUSAL;
    server.writes++;
    return reply(endOfStep(1));
  };
  server.cut = () => server.sessions.forEach(({ socket }) => socket.destroy());
  return server;
}

await t.test('a write that meets error 3906 runs on a new connection, or is a 503', async (t) => {
  const server = await listenerFor(t, 'secondary', { saysSo: false });
  const { post, read } = await serve(t, server, FILES);
  isProblem(t, await post('write'), 503, 'database-unavailable', { outcome: 'rolled-back' });
  t.equal(await read('role'), 'secondary');
  server.role = 'primary';
  t.match(await post('write'), { status: 200, text: '1' });
  t.strictSame([server.writes, await read('role')], [1, 'primary']);
});

await t.test('the same error in a read is the fault of its query', async (t) => {
  const server = await listenerFor(t, 'secondary');
  server.reply(REFUSAL);
  isProblem(t, await (await serve(t, server, FILES)).get('role'), 500, 'query-failed');
});

await t.test('while the address leads to a secondary, only plain reads use it', async (t) => {
  const server = await listenerFor(t, 'primary');
  const { get, post, read } = await serve(t, server, FILES);
  t.equal(await read('fresh-role'), 'primary');
  t.match(
    server.sessions.at(-1).batches[0],
    /'Updateability'.* = N'READ_ONLY' print 'gateway: the database is read-only'$/,
  );
  server.role = 'secondary';
  server.cut();
  await eventually(async () => (await read('role')) === 'secondary');
  isProblem(t, await get('fresh-role'), 503, 'database-unavailable');
  isProblem(t, await post('write'), 503, 'database-unavailable', { outcome: 'rolled-back' });
  t.strictSame([(await get('/health')).status, await read('role')], [503, 'secondary']);
  server.role = 'primary';
  t.strictSame([await read('fresh-role'), (await post('write')).status], ['primary', 200]);
  t.equal((await read('/health')).status, 'ok');
});

await t.test('a gateway that only reads may be given a secondary', async (t) => {
  const { read } = await serve(t, await listenerFor(t, 'secondary'), READS);
  t.equal(await read('fresh-role'), 'secondary');
  t.match(await read('/health'), { status: 'ok', standby: true });
});
