import t from 'tap';
import { onEveryDatabase } from '../support/databases.js';
import { file, isProblem, serve } from '../support/gateway.js';
import { createShop } from '../support/shop.js';

const shaped = (shape, columns = 'id, name') =>
  file(
    `-- @returns ${shape}`,
    'declare @below int = 2',
    `select ${columns} from people where id < @below order by id`,
  );
const [ADA, ZOE] = [
  { id: 1, name: 'Ada' },
  { id: 2, name: 'Zoë' },
];

// The replies for no row, one row and two rows. A number above 100 is a status.
const SHAPES = {
  list: [[], [ADA], [ADA, ZOE]],
  single: [404, ADA, 500],
  optional: [null, ADA, 500],
  first: [404, ADA, ADA],
  'first-or-null': [null, ADA, ADA],
  value: [null, 'Ada', 500],
  values: [[], ['Ada'], ['Ada', 'Zoë']],
  map: [{}, { 1: ADA }, { 1: ADA, 2: ZOE }],
  count: [0, 1, 2],
  none: [null, null, null],
};

await onEveryDatabase(t, async (t, database) => {
  await createShop(database);
  const { get, post, read, call } = await serve(t, database, {
    ...Object.fromEntries(
      Object.keys(SHAPES).map((shape) => [
        `${shape}.sql`,
        shaped(shape === 'map' ? 'map by ID' : shape, /^value/.test(shape) ? 'name' : undefined),
      ]),
    ),
    'repeated-key.sql': '-- @returns map by boss\nselect boss, name from people where boss = 1',
    'null-key.sql': '-- @returns map by boss\nselect boss from people where id = 1',
    'wide-value.sql': '-- @returns value\nselect 1 as a, 2 as b',
    'dotted.sql': `select p.id, b.name as "boss.name", b.team as "boss.team.code" from people p
      left join people b on b.id = p.boss where p.id < 3 order by p.id`,
    'two.sql':
      '-- @returns single as boss\n-- @returns values as ids\nselect name from people where id = 1;\nselect id from orders where person = 2 order by id',
    'too-many.sql': 'select 1 as a; select 2 as b',
    'too-few.sql': '-- @returns list as a\n-- @returns list as b\nselect 1 as a',
    'touch.sql':
      'update people set credit = credit where id = 1; update people set credit = credit where boss = @boss',
    'touch-and-list.sql':
      '-- @returns values as ids\n-- @returns affected as touched\nselect id from people where id = 1;\nupdate people set credit = credit',
    'touch-then-list.sql':
      '-- @returns affected as touched\n-- @returns values as ids\nupdate people set credit = credit;\nselect id from people where id = 1',
    'busy.sql':
      '-- @returns values\nselect person from orders group by person having count(*) > @least',
    'typed.sql': `-- @returns single
      -- @column ID string
      -- @column digits integer
      -- @column ratio number
      -- @column flag boolean
      -- @column doc json
      select id, '42' as digits, '1.50' as ratio, 1 as flag, '{"a": [9007199254740993]}' as doc from people where id = 1`,
    'not-json.sql': `-- @column doc json\nselect '1, "admin": true' as doc`,
    'json.sql': `-- @returns json\nselect '{"ok":[1,2]}' as doc from people where id = @id`,
    'odd-names.sql': `-- @returns map by __proto__\nselect '__proto__' as "__proto__", '</script>"' as "a""b</script>"`,
    'variant.sql': "select 'shared' as source",
    [`variant.${database.kind}.SQL`]: "select 'own' as source",
    [`foreign.${database.kind === 'sqlite' ? 'mssql' : 'sqlite'}.sql`]: 'select 1 as a',
    '_hidden.sql': 'select 1 as a',
    '_folder/inner.sql': 'select 1 as a',
    'größe 1/ü.sql': 'select 1 as a',
  });

  for (const [shape, replies] of Object.entries(SHAPES)) {
    await t.test(`${shape} with no row, one and two`, async (t) => {
      for (const [count, expected] of replies.entries()) {
        const reply = await get(`${shape}?below=${count + 1}`);
        if (expected > 100)
          isProblem(t, reply, expected, expected === 404 ? 'not-found' : 'unexpected-result');
        else t.strictSame(reply.body, expected);
      }
    });
  }

  await t.test('a result that does not fit its shape is an error that says why', async (t) => {
    for (const [name, detail] of Object.entries({
      'repeated-key': /repeats a value of boss/,
      'null-key': /NULL in boss/,
      'wide-value': /2 columns/,
      'too-many': /too-many returned 2 result sets/,
      'too-few': /too-few returned 1 result set,/,
      'not-json': /column doc/,
    })) {
      isProblem(t, await get(name), 500, 'unexpected-result', { detail });
    }
  });

  await t.test('dotted names nest, and an object of NULLs is null', async (t) => {
    const [ada, zoe] = await read('dotted');
    t.strictSame(ada, { id: 1, boss: null });
    t.match(zoe, { id: 2, boss: { name: 'Ada', team: { code: /^red *$/ } } });
  });

  await t.test('several results are named', async (t) => {
    t.strictSame(await read('two'), { boss: { name: 'Ada' }, ids: [12, 14] });
    t.strictSame(await call('touch-and-list'), { ids: [1], touched: 3 });
    t.strictSame(await call('touch-then-list'), { touched: 3, ids: [1] });
  });

  await t.test('DML answers with the rows that its last statement changed', async (t) => {
    t.equal(await call('touch', { boss: 1 }), 2);
    t.equal(await call('touch', { boss: 99 }), 0);
    isProblem(t, await get('touch?boss=1'), 405, 'method-not-allowed');
  });

  await t.test('an undeclared parameter compares with a number as one', async (t) => {
    t.strictSame(await read('busy?least=2'), [1]);
  });

  await t.test('@column sets the JSON type', async (t) => {
    const { text } = await get('typed');
    t.equal(text, '{"id":"1","digits":42,"ratio":1.5,"flag":true,"doc":{"a": [9007199254740993]}}');
  });

  await t.test('the json shape embeds what the database built', async (t) => {
    t.strictSame(await read('json?id=1'), { ok: [1, 2] });
    t.equal(await read('json?id=99'), null);
  });

  await t.test('odd names and values stay plain data', async (t) => {
    t.equal(
      (await get('odd-names')).text,
      String.raw`{"__proto__":{"__proto__":"__proto__","a\"b</script>":"</script>\""}}`,
    );
  });

  await t.test(
    "a database's own file replaces the shared one, and private files are no endpoints",
    async (t) => {
      t.strictSame(await read('variant'), [{ source: 'own' }]);
      t.strictSame(await read(encodeURI('größe 1/ü')), [{ a: 1 }]);
      for (const name of ['foreign', '_hidden', '_folder/inner', '%5Fhidden', '__proto__']) {
        isProblem(t, await post(name), 404, 'unknown-query');
      }
    },
  );
});
