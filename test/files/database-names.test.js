// However `@database` is written, a write reaches the database that it names, or none.
import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import t from 'tap';
import { readEnvFile } from '../../dist/commands/env-file.js';
import { createGateway } from '../../dist/index.js';
import { folderWith } from '../support/gateway.js';

/**
 * Runs each file, whose `INSERT` adds a row with the file's number. Gives for each its outcome, its
 * warnings, and the databases that got its row.
 */
async function runAll(t, names, texts) {
  const folder = folderWith(t);
  const pathOf = (name) => join(folder, `${['main', ...names].indexOf(name)}.db`);
  const opened = ['main', ...names].map((name) => [name, new Sqlite(pathOf(name))]);
  for (const [, database] of opened) database.exec('create table t (n int)');
  const files = texts.flatMap((text, at) => [
    [`q${at}.sql`, text.replace('INSERT', `insert into t values (${at})`)],
    [`whole${at}.yaml`, `parts: { a: q${at} }`],
  ]);
  const gateway = await createGateway({
    database: `sqlite:${pathOf('main')}`,
    databases: Object.fromEntries(names.map((name) => [name, `sqlite:${pathOf(name)}`])),
    queries: folderWith(t, Object.fromEntries(files)),
  });
  try {
    const { queries } = await gateway.validate();
    const outcomeOf = (name) =>
      gateway.execute(name).then(
        () => 'ok',
        ({ code }) => code,
      );
    const results = [];
    for (const at of texts.keys()) {
      results.push({
        outcomes: [await outcomeOf(`q${at}`), await outcomeOf(`whole${at}`)],
        warnings: queries.find(({ name }) => name === `q${at}`).warnings.join('\n'),
        reached: opened
          .filter(([, database]) => database.prepare('select 1 from t where n = ?').get(at))
          .map(([name]) => name)
          .join(),
      });
    }
    return results;
  } finally {
    await gateway.close();
    for (const [, database] of opened) database.close();
  }
}

await t.test('every name that a database can have works in @database', async (t) => {
  const cases = [
    ['eu-west', '-- @database eu-west'],
    ['eu-west', '-- @database:\u00a0[EU-West]'],
    ['eu-west', '-- @database=eu-west'],
    ['EU', '/* @database eu */'],
    ['EU', '-- @database of the union\n-- @database eu'],
    ['US_EAST', '-- @database us-east'],
    ['Zürich 2.0 (old)', '-- @database Zürich 2.0 (old)'],
    ['Zürich 2.0 (old)', '-- @database "zürich 2.0 (old)" -- until May'],
  ];
  const names = [...new Set(cases.map(([name]) => name))];
  const results = await runAll(
    t,
    names,
    cases.map(([, comment]) => `${comment}\nINSERT`),
  );
  for (const [at, [name, comment]] of cases.entries())
    t.strictSame([results[at].outcomes, results[at].reached], [['ok', 'ok'], name], comment);
});

await t.test('a write whose @database is ignored does not go to the main database', async (t) => {
  const meant = [
    '-- @database reports (the new one)\nINSERT',
    '-- @database reprots\nINSERT',
    '-- @databse reports\nINSERT',
    '-- @db reports\nINSERT',
    'INSERT\n-- @database reports',
  ];
  const prose = ['-- @database Northwind\nINSERT', '-- Unlike @database reports\nINSERT'];
  const results = await runAll(t, ['reports'], [...meant, ...prose]);
  for (const [at, text] of meant.entries()) {
    const { outcomes, reached, warnings } = results[at];
    t.strictSame([outcomes, reached], [['query-failed', 'query-failed'], ''], text);
    t.match(warnings, /Requests to this query fail/);
  }
  t.match(
    results.slice(meant.length),
    [
      { reached: /^main$/, warnings: /DATABASE_URL_NORTHWIND is not set\.$/ },
      { reached: /^main$/, warnings: /only at the start of a comment line/ },
    ],
    'a line that may be prose only warns',
  );
});

await t.test('.env may name a database in any script', async (t) => {
  const folder = folderWith(t, { '.env': 'DATABASE_URL_Zürich-2=sqlite:a.db' });
  t.strictSame(readEnvFile(join(folder, '.env')), { 'DATABASE_URL_ZÜRICH-2': 'sqlite:a.db' });
});
