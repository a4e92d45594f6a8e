import t from 'tap';
import { SEEN_COLUMNS } from '../../dist/engine/fallbacks.js';
import { onEveryDatabase } from '../support/databases.js';
import { serve } from '../support/gateway.js';
import { plainSession } from '../support/plain-session.js';
import { proxyFor, warmTrips } from '../support/proxy.js';
import { createShop, manyRows } from '../support/shop.js';

/** The SQL that a query sends, now that its columns are known. */
async function learntSql({ api, database }, name) {
  const { programs, batch } = api.find(name);
  return (await programs.for({ values: [] }, database.learntAbout(batch).get(SEEN_COLUMNS))).text;
}

await onEveryDatabase(t, async (t, database) => {
  const { kind, sql } = database;
  await createShop(database);
  await database.query(`
    create table films (id int not null primary key, rating int, title varchar(9));
    insert into films select n, n * 7 % 3, case when n % 2 = 0 then 'a' else 'b' end
    from (select d0.d + 10 * d1.d + 100 * d2.d as n from ${manyRows(3)}) numbers`);
  const proxy = kind === 'sqlite' ? undefined : await proxyFor(t, database);
  const { get, read, logs, gateway } = await serve(t, proxy ?? database, {
    'tied.sql': '-- @returns page\nselect title, id, rating from films order by rating',
    'starred.sql': '-- @returns page\nselect * from films order by rating',
    'keyed.sql':
      '-- Films.\n-- @returns page\n-- @key ID\n-- @sort title\nselect title, id from films order by rating desc',
    'key-alone.sql': '-- @returns page\n-- @key id\nselect * from films',
    'keyed-list.sql': `-- @returns values\n-- @key id\n${sql.top(3, 'id from films order by rating desc')}`,
    'grouped.sql': `-- @returns page\n${sql.top(4, 'rating, sum(id) from films group by rating order by 2 desc')}`,
    'hidden.sql': `-- @returns page\n-- @sort title\n${sql.top(4, 'title from films order by id desc')}`,
    'prose.sql': '-- @key customer list\nselect 1 as a',
    'unselected.sql': '-- @key titel\nselect title from films order by id',
    'below.sql': '-- @query\n-- @key id\nselect id from films',
    'unknown.sql': '-- @returns page\n-- @key nothing\nselect * from films order by rating',
    'counted.sql': `-- @returns page
      select f.id, (select count(*) from films o where o.id < f.id) as n from films f order by rating`,
    'ranked.sql': `-- @returns page
      select title, (select count(*) from films o where o.id < f.id) as id from films f order by rating`,
    'documents.sql': `-- @returns page
      select * from (select rating, to_json(id) as id from films) a, (select to_json(1) as id) b order by rating`,
    'changing.sql': '-- @returns page\nselect * from lines order by line',
  });
  const idsOf = async (name, more = '') => {
    const ids = [];
    for (let page = 1; page <= 10; page++) {
      ids.push(
        ...(await read(`${name}?page=${page}&pageSize=100${more}`)).items.map(({ id }) => id),
      );
    }
    return ids;
  };
  const inOrder = async (order) =>
    (await database.query(`select id from films order by ${order}`)).map(({ id }) => id);

  await t.test('pages hold each row once, whatever the ties', async (t) => {
    t.strictSame(await idsOf('tied'), await inOrder('rating, title, id'));
    t.strictSame(await idsOf('starred'), await inOrder('rating, id'));
    if (proxy) t.equal(await warmTrips(proxy, () => read('starred?page=3')), 1);
  });

  await t.test('a subquery is in the order only if it can break a tie', async (t) => {
    t.strictSame(await idsOf('ranked'), await inOrder('rating, title, id'));
    t.strictSame(await idsOf('counted'), await inOrder('rating, id'));
    t.match(await learntSql(gateway, 'counted'), /order by rating, 1 (limit|offset)/);
  });

  if (kind === 'postgres') {
    await t.test('a column that has no order and shares its name breaks ties too', async (t) => {
      t.equal(new Set(await idsOf('documents')).size, 1000);
    });
  }

  await t.test('a key breaks the ties of every order', async (t) => {
    t.strictSame(await idsOf('keyed'), await inOrder('rating desc, id'));
    t.strictSame(
      await idsOf('keyed', '&sort=-title'),
      await inOrder('title desc, rating desc, id'),
    );
    t.strictSame(await idsOf('key-alone'), await inOrder('id'));
    t.strictSame(await read('keyed-list'), [2, 5, 8]);
    t.equal(gateway.api.find('keyed').description, 'Films.');
  });

  await t.test('a @key that cannot hold stays a description, with a warning', async (t) => {
    t.match(
      logs.filter(({ level }) => level === 40).map(({ msg }) => msg),
      {
        length: 3,
        0: /^below.sql:2: @key would have no effect/,
        1: /^prose.sql:1: @key is taken as description/,
        2: /^unselected.sql:1: .*does not select titel. Did you mean title\?/,
      },
    );
    t.equal(gateway.api.find('prose').description, '@key customer list');
    t.strictSame(await idsOf('unknown'), await inOrder('rating, id'));
    const { queries } = (await get('/validate')).body;
    t.match(queries.find(({ name }) => name === 'unknown').warnings, [/@key names nothing/]);
  });

  await t.test(
    'a query with its own limit keeps its order, by place or by what it does not select',
    async (t) => {
      t.strictSame(
        (await read('grouped?pageSize=2')).items.map(({ rating }) => rating),
        [0, 2],
      );
      t.strictSame((await read('hidden?pageSize=3')).items, [
        { title: 'b' },
        { title: 'a' },
        { title: 'b' },
      ]);
      t.has(await read('hidden?sort=title&page=2&pageSize=2'), {
        items: [{ title: 'b' }, { title: 'b' }],
        total: 4,
      });
    },
  );

  await t.test('the order follows a table that changes', async (t) => {
    const firstOf = async () => (await read('changing?pageSize=1')).items;
    t.strictSame(await firstOf(), [{ order_id: 10, line: 1, item: 'tea' }]);
    await database.query('alter table lines drop column item');
    t.strictSame(await firstOf(), [{ order_id: 10, line: 1 }]);
  });

  if (kind === 'mssql') return;
  await t.test('a page in the order of a primary key is read by its index', async (t) => {
    await database.query(`insert into films select f.id + 1000 * (1 + d0.d + 10 * d1.d), rating, title
      from films f cross join ${manyRows(2)}; analyze`);
    const own = await serve(t, database, {
      'all.sql': '-- @returns page\nselect * from films order by id',
    });
    await own.read('all');
    const text = await learntSql(own.gateway, 'all');
    const page = /select \* from films order by id, .*? limit/.exec(text)[0];
    const { rows } = await (
      await plainSession(t, database)
    )(`explain ${kind === 'sqlite' ? 'query plan' : ''} ${page} 50 offset 500`);
    t.match(
      rows.join('\n'),
      kind === 'sqlite' ? /SCAN films USING INDEX/ : /Index Scan using films_pkey/,
    );
    t.notMatch(rows.join('\n'), /TEMP B-TREE FOR ORDER BY|-> +Sort/);
  });
});
