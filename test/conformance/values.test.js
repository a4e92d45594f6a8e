import fc from 'fast-check';
import t from 'tap';
import { onEveryDatabase } from '../support/databases.js';
import { file, isProblem, serve } from '../support/gateway.js';

// This zone is behind UTC and has summer time, so any use of local time would show.
process.env.TZ = 'America/St_Johns';

await onEveryDatabase(t, async (t, database) => {
  const { sql } = database;
  // A column's type, its parameter's type, and JSON texts that must come back as they went in.
  const COLUMNS = {
    big: ['bigint', 'bigint', '9007199254740993', '-9223372036854775808'],
    small: ['smallint', 'smallint', '-32768', '0'],
    price: ['decimal(9, 2)', 'decimal(9, 2)', '12.34', '-0.05'],
    ratio: ['float', 'float', '0.1', '1.7976931348623157e+308'],
    single: ['real', 'real', '0.1', '-2.5'],
    flag: [sql.flag, 'bit', 'true', 'false'],
    on_day: ['date', 'date', '"1996-07-04"', '"0001-01-01"'],
    at_time: ['time', 'time', '"13:05:00.123456"', '"00:00:00"'],
    moment: [sql.moment, 'datetime2', '"2024-03-10T02:30:00"', '"9999-12-31T23:59:59.999999"'],
    guid: [
      sql.uuid,
      'uuid',
      '"6f9619ff-8b86-d011-b42d-00c04fc964ff"',
      '"00000000-0000-0000-0000-000000000000"',
    ],
    bytes: [sql.bytes, 'varbinary(100)', '"AP8QgA=="', '"AA=="'],
    words: [`${sql.text}(100)`, 'nvarchar(100)', String.raw`"Łódź 京都 🙂 ' \" \\ \n"`, '""'],
  };
  const entries = Object.entries(COLUMNS);
  const names = Object.keys(COLUMNS);
  const declared = entries.map(([name, [, type]]) => `${name} ${type}`);
  await database.query(
    `create table things (id int, ${entries.map(([name, [type]]) => `${name} ${type}`)})`,
  );
  const { get, post, call } = await serve(t, database, {
    'put.sql': file(
      ...declared.map((each) => `-- @param ${each} optional`),
      'declare @id int',
      `insert into things values (@id, ${names.map((name) => `@${name}`)})`,
    ),
    'put-rows.sql': file(
      `declare @things table (id int, ${declared})`,
      'insert into things select * from @things',
    ),
    'get.sql': file(
      '-- @returns single',
      'declare @id int',
      `select ${names} from things where id = @id`,
    ),
    'echo.sql': file('-- @returns value', 'declare @text nvarchar(max)', 'select @text as echo'),
    ...Object.fromEntries(
      entries.map(([name, [, type]]) => [
        `in-${name}.sql`,
        file(
          '-- @returns values',
          `-- @param list ${type}[]`,
          `select id from things where ${name} in @list and id < 3 order by id`,
        ),
      ]),
    ),
  });
  const members = (at) => entries.map(([name, texts]) => `"${name}":${texts[at + 1]}`).join();

  await t.test('every value comes back as it went in', async (t) => {
    for (const id of [1, 2]) {
      t.equal(await call('put', `{"id":${id},${members(id)}}`), 1);
      t.equal((await get(`get?id=${id}`)).text, `{${members(id)}}`);
    }
  });

  // Babelfish would change bytes, and text that JSON escapes, so there the gateway refuses them.
  const refused = database.isBabelfish ? ['bytes', 'words'] : [];
  const taken = entries.filter(([name]) => !refused.includes(name));

  await t.test('and so it does through a row set', async (t) => {
    const row = (at, absent) =>
      entries
        .map(([name, texts]) => `"${name}":${absent.includes(name) ? null : texts[at + 1]}`)
        .join();
    const things = `[{"id":11,${row(1, refused)}},{"id":12,${row(2, refused)}},{"id":13}]`;
    t.equal(await call('put-rows', `{"things":${things}}`), 3);
    for (const id of [1, 2]) t.equal((await get(`get?id=1${id}`)).text, `{${row(id, refused)}}`);
    t.equal((await get('get?id=13')).text, `{${row(1, names)}}`);
  });

  await t.test('every type can be a list', async (t) => {
    for (const [name, [, , first]] of taken)
      t.strictSame(await call(`in-${name}`, `{"list":[${first}]}`), [1], name);
    for (const name of refused) {
      isProblem(
        t,
        await post(`in-${name}`, `{"list":[${COLUMNS[name][2]}]}`),
        400,
        'invalid-parameters',
        { detail: /Babelfish/ },
      );
    }
  });

  await t.test('an optional value that is absent is NULL', async (t) => {
    await call('put', { id: 3 });
    t.strictSame(
      Object.values((await get('get?id=3')).body),
      names.map(() => null),
    );
  });

  await t.test('other spellings of a value store the same one', async (t) => {
    await call('put', {
      ID: '4',
      big: '9007199254740993',
      Price: '1.2340e1',
      flag: 'false',
      moment: '2024-03-10',
      guid: '6F9619FF-8B86-D011-B42D-00C04FC964FF',
    });
    const { text, body } = await get('get?id=4');
    t.match(text, '{"big":9007199254740993,');
    t.has(body, {
      price: 12.34,
      flag: false,
      moment: '2024-03-10T00:00:00',
      guid: '6f9619ff-8b86-d011-b42d-00c04fc964ff',
    });
  });

  await t.test('a value that the database would change is refused', async (t) => {
    if (database.kind === 'postgres') {
      isProblem(
        t,
        await post('put', { id: 5, at_time: '13:05:00.1234567' }),
        400,
        'invalid-parameters',
        { errors: [{ parameter: 'at_time' }] },
      );
    } else
      isProblem(t, await post('put', { id: 5, ratio: 'NaN' }), 400, 'invalid-parameters', {
        errors: [{ parameter: 'ratio' }],
      });
    t.equal((await get('get?id=5')).status, 404);
  });

  await t.test('any text survives the trip', async (t) => {
    const texts = fc.sample(fc.string({ unit: 'grapheme', maxLength: 30 }), {
      seed: 7,
      numRuns: 40,
    });
    for (const text of [...texts, "'; drop table things; --", '@text $1 ?', 'é'.repeat(100_000)]) {
      t.equal(await call('echo', { text }), text);
    }
  });
});
