// What the children of 20 parents cost as the table of parents grows.
import { equal } from 'node:assert';
import { startGateway } from './contenders.js';
import { analyze, numbers } from './data.js';
import { call, inTurns, using } from './measure.js';
import { megabytes } from './processes.js';

const POWERS = [3, 6];
const NESTS = {
  match: '{ query: all-children, match: { id: parent_id } }',
  each: '{ query: children, each: { id: id } }',
};

// A page's total is a count of all the parents, so the 20 are taken without one.
function filesFor({ top }, power) {
  const children = `select parent_id, n from children_${power}`;
  return {
    'parents.sql': top(20, `id, name from parents_${power} order by id desc`),
    'all-children.sql': `${children} order by parent_id, n`,
    'children.sql': `declare @id int\n-- @query\n${children} where parent_id = @id order by n`,
    ...Object.fromEntries(
      Object.entries(NESTS).map(([by, nest]) => [
        `${by}.yaml`,
        `result: p\nparts:\n  p: { query: parents, nest: { children: ${nest} } }`,
      ]),
    ),
  };
}

export async function moreParents(database) {
  for (const power of POWERS) {
    await database.query(`
      create table parents_${power} (id int primary key, name varchar(20));
      create table children_${power} (parent_id int, n int, primary key (parent_id, n))`);
    await database.query(`
      insert into parents_${power} select n, concat('Parent ', n) from ${numbers(power)} order by n;
      insert into children_${power} select id, d from parents_${power} cross join digits where d < 3 order by id, d`);
  }
  await analyze(
    database,
    POWERS.flatMap((power) => [`parents_${power}`, `children_${power}`]),
  );
  const results = [];
  for (const by of Object.keys(NESTS)) {
    const starters = POWERS.map(
      (power) => () => startGateway(database, { extraFiles: filesFor(database.sql, power) }),
    );
    await using(starters, async (gateways) => {
      const times = await inTurns(
        gateways.map(({ url }) => async () => {
          const parents = await (await call(url, { path: `/queries/${by}` })).json();
          equal(parents.flatMap(({ children }) => children).length, 60);
        }),
      );
      const [small, large] = gateways.map(({ pid }, at) => ({
        parents: 10 ** POWERS[at],
        ms: times[at],
        mb: megabytes(pid),
      }));
      results.push({ by, small, large, timeRatio: large.ms / small.ms });
    });
  }
  return results;
}
