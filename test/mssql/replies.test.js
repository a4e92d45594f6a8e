// Replies that Babelfish does not send, from a scripted server. The gateway is a process of its own.
import t from 'tap';
import { cliServer } from '../support/cli.js';
import { damage, replyOrHangUp } from '../support/damage.js';
import { folderWith, isProblem } from '../support/gateway.js';
import { eventually } from '../support/ports.js';
import { randomFrom, scaled, SEED } from '../support/random.js';
import { packets, scriptedServer } from '../support/tds-server.js';
import {
  columnInfo,
  done,
  endOfStep,
  error,
  LOGIN,
  packetSize,
  reply,
  resultSet,
  tableNames,
} from '../support/tds-tokens.js';

const server = await scriptedServer(t);
const FILES = {
  'rows.sql': 'select * from t',
  'write.sql': 'update t set n = 1',
  'store-xml.sql':
    '-- @param doc xml\n-- @param docs xml[]\ninsert into t select @doc where @docs is not null',
  'xml.sql': 'select * from t for xml path',
  ...Object.fromEntries(
    ['value', 'first', 'single'].map((shape) => [
      `xml-${shape}.yaml`,
      `result: a\nparts:\n  a: { query: xml, returns: ${shape} }`,
    ]),
  ),
};
const env = { DATABASE_URL: server.url, QUERIES_DIR: folderWith(t, FILES), POOL_SIZE: 2 };
const gateway = await cliServer(t, ['serve'], { env });
const { get, post, read, call } = gateway;

const COLUMNS = [
  ['id', 'int'],
  ['price', 'decimal'],
  ['name', 'text'],
  ['note', 'max'],
];
const SET = resultSet(COLUMNS, [
  [1, 250, 'tea', 'green'],
  [2, 99, 'jam', 'red'],
]);
const ROWS = [
  { id: 1, price: 2.5, name: 'tea', note: 'green' },
  { id: 2, price: 0.99, name: 'jam', note: 'red' },
];
const nextIsServed = () => {
  server.reply(reply(SET));
  return read('rows');
};

await t.test('browse mode gives the rows, without the keys that the server adds', async (t) => {
  const info = columnInfo([[0x20, 'Name'], [0x18], [0]]);
  const columns = [
    ['label', 'text'],
    ['id', 'int'],
    ['n', 'int'],
  ];
  server.reply(reply(resultSet(columns, [['tea', 7, 1]], [tableNames('t'), info])));
  t.strictSame(await read('rows'), [{ label: 'tea', n: 1 }]);
  server.reply(reply(resultSet([columns[1], ['ROWSTAT', 'int', 0x2000]], [[7, 1]])));
  t.strictSame(await read('rows'), [{ id: 7 }]);
});

await t.test('the pieces of a for xml text are one value', async (t) => {
  const text = `<a>${'x'.repeat(2029)}🙂${'y'.repeat(3000)}</a>`;
  const name = 'XML_F52E2B61-18A1-11d1-B105-00805F49916B';
  const pieces = [[text.slice(0, 2033)], [text.slice(2033, 4066)], [text.slice(4066)]];
  server.reply(reply(resultSet([[name, 'text']], pieces)));
  t.equal(await read('xml-value'), text);
  t.strictSame(
    [await read('xml-first'), await read('xml-single'), await read('xml')],
    [{ [name]: text }, { [name]: text }, [{ [name]: text }]],
  );
  server.reply(reply(resultSet([[name, 'text']], [])));
  t.equal(await read('xml-value'), null);
});

await t.test('XML is sent without the encoding that it claims', async (t) => {
  const doc = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?><a encoding="x">é</a>';
  server.reply(reply(endOfStep(1)));
  await call('store-xml', { doc, docs: [doc] });
  const sent = server.latest.requests.at(-1);
  const bare = doc.replace(' encoding="UTF-8"', '');
  for (const text of [bare, JSON.stringify([bare])])
    t.ok(sent.includes(Buffer.from(text, 'utf16le')), text);
});

await t.test('a value that spans thousands of packets is read whole', async (t) => {
  const note = 'abcdefg'.repeat(2_000_000);
  server.reply(reply(resultSet([['note', 'max']], [[note], ['short'], [note.slice(3, 9000)]])));
  const rows = await read('rows');
  t.ok(rows[0].note === note && rows[1].note === 'short' && rows[2].note === note.slice(3, 9000));
});

await t.test(
  'a reply that cannot be read fails one request and closes its connection',
  async (t) => {
    for (const [name, answer] of Object.entries({
      'an unknown token': reply(SET, 0x01),
      'an unknown type': Buffer.concat([SET.subarray(0, 9), Buffer.of(0x01), SET.subarray(10)]),
      'an end within a row': SET.subarray(0, -20),
      'an end between two rows': resultSet(COLUMNS, [[1, 250, 'tea', 'green']]).subarray(0, -13),
      'no last token': SET,
      'a row with no columns': reply(0xd1),
      'a token of the login': LOGIN,
      'a packet size of 0': reply(packetSize(0), SET),
      'a packet shorter than its header': { bytes: Buffer.of(4, 1, 0, 3, 0, 0, 0, 0) },
    })) {
      await t.test(name, async (t) => {
        server.reply(answer);
        isProblem(t, await get('rows'), 500, 'query-failed', { detail: /cannot be read/ });
        await eventually(() => server.latest.closed);
        isProblem(t, await post('write'), 500, 'query-failed', { outcome: 'unknown' });
        await eventually(() => server.latest.closed);
        t.strictSame(await nextIsServed(), ROWS);
      });
    }
  },
);

await t.test('a reply with no results is no success', async (t) => {
  server.reply(reply());
  isProblem(t, await get('rows'), 500, 'query-failed');
  isProblem(t, await post('write'), 500, 'query-failed', { outcome: 'unknown' });
});

await t.test('a second answer is not given to the next caller', async (t) => {
  const stranger = packets(reply(resultSet([['secret', 'int']], [[1]])));
  server.reply({ bytes: Buffer.concat([packets(reply(SET)), stranger]) });
  t.strictSame(await read('rows'), ROWS);
  t.strictSame(await nextIsServed(), ROWS);
});

await t.test('of a flood of errors, the first counts', async (t) => {
  const rest = Array(20_000).fill(error(2627, 'x'));
  server.reply(Buffer.concat([error(50409, 'No.'), ...rest, done(false, 2)]));
  isProblem(t, await get('rows'), 409, 'rejected');
});

await t.test(
  'seeded damage to replies and logins ends no process and stalls nothing',
  async (t) => {
    const random = randomFrom(SEED);
    const damaged = (tokens) =>
      random.chance(0.7) ? damage(random, tokens).bytes : damage(random, packets(tokens));
    const statuses = new Set();
    for (let round = 0; round < scaled(250); round++) {
      const writes = random.chance(0.3);
      const whole = writes ? reply(endOfStep(3)) : reply(SET);
      if (random.chance(0.2)) {
        for (const { socket } of server.sessions.splice(0)) socket.destroy();
        const logins = [damaged(LOGIN)];
        server.login = () => logins.shift() ?? LOGIN;
        server.reply(whole);
      } else server.reply(damaged(whole), whole);
      const pending = writes ? post('write') : get('rows');
      const { status, body } = await replyOrHangUp(gateway, pending, {
        traffic: () => server.sessions.map(({ socket }) => socket.bytesRead).join(),
        hangUp() {
          for (const { socket } of server.sessions) if (socket.bytesWritten > 0) socket.destroy();
        },
      });
      statuses.add(status);
      if (writes && status !== 200 && !body.outcome) t.fail(`round ${round} has no outcome`, body);
      server.login = () => LOGIN;
      server.reply(reply(SET));
      const next = await eventually(async () => (await get('rows')).body.map?.((row) => row));
      if (JSON.stringify(next) !== JSON.stringify(ROWS)) t.fail(`after round ${round}`, { next });
    }
    t.ok(statuses.has(500) && statuses.has(503), 'the damage was felt');
    server.reply(reply(endOfStep(3)));
    t.equal(await call('write'), 3);
    t.has(await eventually(() => read('/health')), { pool: { inUse: 0, waiting: 0 } });
  },
);
