import t from 'tap';
import { onEveryDatabase } from '../support/databases.js';
import { bearer, file, isProblem, SECRET, loadErrors, serve } from '../support/gateway.js';
import { createShop } from '../support/shop.js';

const parts = (...lines) => `parts:\n${lines.map((line) => `  ${line}`).join('\n')}`;

await onEveryDatabase(t, async (t, database) => {
  const { kind, sql } = database;
  await createShop(database);
  await database.query(`create table notes (id ${sql.identity}, body varchar(20))`);
  const returning = (head, columns, tail) =>
    kind === 'mssql'
      ? `${head} output ${columns.map((name) => `inserted.${name}`).join(', ')} ${tail}`
      : `${head} ${tail} returning ${columns.join(', ')}`;
  const random = { sqlite: 'random()', postgres: 'random()', mssql: 'newid()' }[kind];
  const uuid = { sqlite: 'hex(randomblob(16))', postgres: 'gen_random_uuid()', mssql: 'newid()' }[
    kind
  ];
  const echo = (type) => file('-- @returns value', `declare @v ${type}`, 'select @v as v');
  const files = {
    'order.sql': file(
      '-- @returns optional',
      'declare @id int = 12',
      'select id, person, freight as "Ship Cost" from orders where id = @id',
    ),
    'person.sql': file(
      '-- @returns optional',
      'declare @id int',
      'select id, name, boss from people where id = @id',
    ),
    'orders-of.sql': file(
      '-- @sort id',
      'declare @person int',
      'select id, person from orders where person = @person order by id desc',
    ),
    'people.sql': 'select * from people order by credit desc',
    'by-ids.sql': file(
      '-- @returns values',
      '-- @param ids int[]',
      'select id from people where id in @ids order by id',
    ),
    'lines-of.sql': 'select item from lines where order_id = @orderId order by line desc',
    'dearest.sql': file(
      'declare @person int, @n int',
      `with mine as (select * from orders where person = @person) ${sql.top(kind === 'mssql' ? '(@n)' : '@n', 'id from mine order by freight desc')}`,
    ),
    'total.sql': file(
      '-- @returns value',
      'declare @person int',
      'select count(*) as n from orders where person = @person',
    ),
    'note.sql': file(
      '-- @returns single',
      'declare @body varchar(20)',
      returning('insert into notes (body)', ['id', 'body'], 'values (@body)'),
    ),
    'tag.sql': file('declare @id int', "update notes set body = 'tagged' where id = @id"),
    'raise.sql': returning('update people set credit = credit + 1', ['*'], 'where id < 3'),
    'shuffled.sql': sql.top(4, `d from digits order by ${random}`),
    'digit.sql': file('-- @returns value', 'declare @d int', 'select d from digits where d = @d'),
    'digits.sql': file(
      '-- @returns values',
      '-- @param ds int[]',
      'select d from digits where d in @ds order by d',
    ),
    'fresh.sql': file('-- @returns single', `select ${uuid} as id`),
    'text.sql': echo('nvarchar(40)'),
    'short.sql': echo('nvarchar(3)'),
    'whole.sql': echo('int'),
    'page.yaml': parts(
      'order: order',
      'buyer: { query: person, with: { id: $order.Person } }',
      '_boss: { query: person, with: { id: $buyer.boss } }',
      'recent: { query: orders-of, with: { person: $_boss.id }, returns: page, nest: { items: { query: lines-of, each: { orderId: id }, returns: values } } }',
      'buyers: { query: by-ids, with: { ids: $recent.person } }',
    ),
    'outer.yaml': parts(
      '_page: page',
      'boss: { query: person, with: { id: $_page._boss.id } }',
      'one: { query: by-ids, with: { ids: $_page.buyer.id } }',
    ),
    'bosses.yaml': parts(
      '_people: people',
      'bosses: { query: by-ids, with: { ids: $_people.boss } }',
    ),
    'richest.yaml': parts(
      'top: { query: people, returns: first }',
      'again: { query: by-ids, with: { ids: $top.id } }',
    ),
    'each.yaml': `result: people\n${parts(
      'people:',
      '  query: by-people',
      '  nest:',
      '    dearest: { query: dearest, each: { person: id }, with: { n: 2 }, nest: { items: { query: lines-of, each: { orderId: id }, returns: count } } }',
      '    last: { query: orders-of, each: { person: id }, returns: first-or-null, nest: { lines: { query: all-lines, match: { id: order_id }, returns: values } } }',
      '    total: { query: total, each: { person: id } }',
      '    chief: { query: person, each: { id: boss } }',
    )}`,
    'by-people.sql': 'select id, boss from people order by id',
    'all-lines.sql': 'select order_id, item from lines order by line',
    'must-have.yaml': parts(
      'people: { query: by-people, nest: { last: { query: orders-of, each: { person: id }, returns: first } } }',
    ),
    'add.yaml': parts('note: note', 'tagged: { query: tag, with: { id: $note.id } }'),
    'raise-all.yaml': parts('_raised: raise', 'who: { query: by-ids, with: { ids: $_raised.id } }'),
    'raise-each.yaml': parts(
      'raised: { query: raise, nest: { total: { query: total, each: { person: id } } } }',
    ),
    'too-long.yaml': parts('note: note', 'short: { query: short, with: { v: $note.body } }'),
    'fraction.yaml': parts(
      'order: order',
      'whole: { query: whole, with: { v: $order.Ship Cost } }',
    ),
    'misspelt.yaml':
      parts('note: note', 'tagged: { query: tag, with: { id: $note.bdy } }') +
      '\nparams: { body: { sample: x } }',
    'misspelt-star.yaml': parts(
      'people: { query: people, nest: { n: { query: total, each: { person: idd } } } }',
    ),
    'luck.yaml': parts(
      'drawn: { query: shuffled, nest: { same: { query: digit, each: { d: d } } } }',
      'all: { query: digits, with: { ds: $drawn.d } }',
      'fresh: fresh',
      'echo: { query: text, with: { v: $fresh.id } }',
    ),
    'mine.sql': file(
      '-- @param id claim=sub',
      'declare @id int',
      'select id from people where id = @id',
    ),
    'ruled.sql': file(
      '-- @param id min=2',
      'declare @id int',
      'select id from people where id = @id',
    ),
    'counted.yaml': parts('n: { query: people, returns: count }'),
  };
  const { get, post, read, call } = await serve(t, database, files, {
    poolSize: 1,
    jwtSecret: SECRET,
    operatorToken: SECRET,
  });
  const token = await bearer({ sub: 1 });
  const ask = (path) => read(path, token);
  const notes = async () => Number(await database.value('select count(*) as n from notes'));

  await t.test('a part takes a column of an earlier one, hidden or not', async (t) => {
    t.strictSame(await ask('page?id=12&pageSize=2'), {
      order: { id: 12, person: 2, 'Ship Cost': 5.5 },
      buyer: { id: 2, name: 'Zoë', boss: 1 },
      recent: {
        items: [
          { id: 13, person: 1, items: ['oil'] },
          { id: 11, person: 1, items: [] },
        ],
        page: 1,
        pageSize: 2,
        total: 3,
        pageCount: 2,
      },
      buyers: [1],
    });
    const sorted = await ask('page?id=12&sort=id&pageSize=1');
    t.strictSame(sorted.recent.items, [{ id: 10, person: 1, items: ['jam', 'tea'] }]);
  });

  await t.test(
    'with no row, the value is NULL and the list empty, whatever the last request passed',
    async (t) => {
      t.strictSame(await ask('page?id=99'), {
        order: null,
        buyer: null,
        recent: { items: [], page: 1, pageSize: 50, total: 0, pageCount: 0 },
        buyers: [],
      });
    },
  );

  await t.test('a reference reaches into a composition', async (t) => {
    t.strictSame(await ask('outer?id=12'), { boss: { id: 1, name: 'Ada', boss: null }, one: [2] });
  });

  await t.test('a list gets the distinct values of the rows that the reply shows', async (t) => {
    t.strictSame(await ask('bosses'), { bosses: [1] });
    t.match(await ask('richest'), { top: { id: 3, name: 'Łucja' } });
    t.strictSame((await ask('richest')).again, [3]);
  });

  await t.test(
    'each applies a limit, an aggregate and a shape to each parent, at any depth',
    async (t) => {
      const chief = { id: 1, name: 'Ada', boss: null };
      t.strictSame(await ask('each'), [
        {
          id: 1,
          boss: null,
          dearest: [
            { id: 13, items: 1 },
            { id: 10, items: 2 },
          ],
          last: { id: 13, person: 1, lines: ['oil'] },
          total: 3,
          chief: null,
        },
        {
          id: 2,
          boss: 1,
          dearest: [
            { id: 12, items: 1 },
            { id: 14, items: 0 },
          ],
          last: { id: 14, person: 2, lines: [] },
          total: 2,
          chief,
        },
        { id: 3, boss: 1, dearest: [], last: null, total: 0, chief },
      ]);
      isProblem(t, await get('must-have', token), 404, 'not-found', { part: 'people.last' });
    },
  );

  await t.test('a write runs once, and passes on what it returns', async (t) => {
    t.strictSame(await call('add', { body: 'one' }, token), {
      note: { id: 1, body: 'one' },
      tagged: 1,
    });
    t.strictSame(await call('add', { body: 'two' }, token), {
      note: { id: 2, body: 'two' },
      tagged: 1,
    });
    t.equal(await database.value('select body from notes where id = 2'), 'tagged');
    t.strictSame(await call('raise-all', {}, token), { who: [1, 2] });
    const { raised } = await call('raise-each', {}, token);
    t.strictSame(raised.map(({ id, credit, total }) => [id, credit, total]).sort(), [
      [1, 12, 3],
      [2, 22, 2],
    ]);
  });

  await t.test('a value that does not fit fails the request, and undoes its writes', async (t) => {
    const before = await notes();
    isProblem(t, await post('too-long', { body: 'four' }, token), 500, 'unexpected-result', {
      part: 'short',
      outcome: 'rolled-back',
      detail: 'The value of note.body does not fit v of the part short, which is nvarchar(3).',
    });
    t.equal(await notes(), before);
    t.equal((await call('too-long', { body: 'six' }, token)).short, 'six');
    isProblem(t, await get('fraction?id=10', token), 500, 'unexpected-result', { part: 'whole' });
    t.equal((await ask('fraction?id=11')).whole, 2);
  });

  await t.test('a misspelt column fails the request and validation', async (t) => {
    const before = await notes();
    const detail = /takes note\.bdy, which is no column\. Did you mean body\?/;
    isProblem(t, await post('misspelt', { body: 'x' }, token), 500, 'unexpected-result', {
      part: 'tagged',
      outcome: 'rolled-back',
      detail,
    });
    t.equal(await notes(), before);
    const { queries } = (await get('/validate', { authorization: `Bearer ${SECRET}` })).body;
    const entry = (name) => queries.find((each) => each.name === name);
    t.match(entry('misspelt'), { ok: false, error: { message: detail } });
    t.match(entry('misspelt-star'), {
      ok: false,
      error: { message: /people\.idd, which is no column/ },
    });
    t.strictSame(entry('page').warnings, []);
    t.strictSame(entry('each').warnings, []);
  });

  await t.test(
    'a source that differs from run to run passes on what the reply shows',
    async (t) => {
      const seen = new Set();
      for (let run = 0; run < 8; run++) {
        const { drawn, all, fresh, echo } = await ask('luck');
        const digits = drawn.map(({ d }) => d);
        t.strictSame(
          [drawn.map(({ same }) => same), all, echo],
          [digits, digits.toSorted(), fresh.id],
        );
        seen.add(digits.join());
      }
      t.ok(seen.size > 1);
    },
  );

  await t.test('no value remains in the session', async (t) => {
    const leftovers = {
      sqlite: 'select count(*) from temp.sqlite_schema',
      postgres:
        "select count(*) from generate_series(0, 9) n where current_setting('gateway.link_' || n, true) <> ''",
      mssql:
        "select count(*) from (select object_id('tempdb..#gateway_kept_0') as id) t where id is not null",
    }[kind];
    const one = await serve(
      t,
      database,
      { ...files, 'left.sql': file('-- @returns value', leftovers) },
      { poolSize: 1 },
    );
    for (const request of [
      () => one.get('page?id=12'),
      () => one.post('add', { body: 'x' }),
      () => one.post('too-long', { body: 'four' }),
    ]) {
      await request();
      t.equal(await one.read('left'), 0);
    }
  });

  await t.test('/batch passes values on', async (t) => {
    const batch = {
      _order: { query: 'order', params: { id: 12 } },
      buyer: { query: 'person', with: { id: '$_order.person' } },
      page: { query: 'page', with: { id: '$_order.id' }, params: { pageSize: 1 } },
      ids: { query: 'by-ids', with: { ids: '$page.recent.person' } },
    };
    t.match(await call('/batch', { parts: batch }, token), {
      _order: undefined,
      buyer: { name: 'Zoë' },
      page: { recent: { total: 3 } },
      ids: [1],
    });
  });

  await t.test('/batch names only what its caller could read and send', async (t) => {
    const refused = async (second, detail, first = { query: 'page', params: { id: 12 } }) =>
      isProblem(
        t,
        await post('/batch', { parts: { a: first, b: second } }, token),
        400,
        'invalid-request',
        { part: 'b', detail },
      );
    const person = (id) => ({ query: 'person', with: { id } });
    await refused(person('$a._boss.id'), /must go on with one of: order, buyer, recent, buyers\./);
    await refused(person('$a.buyer.credit'), /a\.buyer\.credit, which is no column/);
    await refused(person('$a.gateway_unshown_place'), /no column/, {
      query: 'order',
      params: { id: 12 },
    });
    await refused(person('$a.n.id'), /reply is "count"/, { query: 'counted' });
    await refused(person('$a.recent.id'), /has many values/);
    await refused(person('$b.id'), /has not run yet/);
    await refused(person('12'), /takes "\$part\.Column"/);
    await refused(person(12), /is an object such as/);
    await refused({ query: 'mine', with: { id: '$a.buyer.id' } }, /comes from the token/);
    await refused({ query: 'ruled', with: { id: '$a.buyer.id' } }, /has rules/);
    await refused({ query: 'page', with: { pageSize: '$a.buyer.id' } }, /has rules/);
    await refused({ query: 'whole', with: { v: '$a.order.Ship Cost' } }, /does not fit/);
    await refused({ ...person('$a.buyer.id'), params: { id: 1 } }, /under both/);
  });
});

await onEveryDatabase(t, async (t, database) => {
  const files = {
    'one.sql': '-- @returns single\nselect 17 as n',
    'echo.sql':
      '-- @returns single\nselect @n as n, count(*) as found from (select 17 as id) x where id = @n',
    'add.sql': '-- @returns value\nselect @a + @b as total',
  };
  const sum = {
    'sum.yaml': 'parts:\n  one: one\n  sum: { query: add, with: { a: $one.n, b: $one.n } }',
  };
  await t.test('a parameter with no type may be both shown and compared', async (t) => {
    t.equal((await (await serve(t, database, files)).read('echo?n=17')).found, 1);
  });
  await t.test('passed numbers are never joined as text', async (t) => {
    if (database.kind === 'sqlite')
      t.equal((await (await serve(t, database, { ...files, ...sum })).read('sum')).sum, 34);
    else
      t.match(await loadErrors(t, { ...files, ...sum }, database.url), [
        /^sum.yaml:3: a needs a type to take one.n/,
      ]);
  });
});
