import { availableParallelism, cpus } from 'node:os';
import { Command } from 'commander';
import { createDatabase, skipReason } from '../test/support/databases.js';
import { startPostgres } from '../test/support/postgres-server.js';
import { compare } from './compare.js';
import { toolboxBinary } from './contenders.js';
import { fill } from './data.js';
import { moreFiles, moreRows, soak } from './growth.js';
import { cacheHits, keyedWrites, manyTenants } from './deployments.js';
import { fillEvents, largeExports, lastPages } from './grid.js';
import { using } from './measure.js';
import { moreParents } from './parents.js';
import { WORKLOADS } from './workloads.js';

const KINDS = ['postgres', 'sqlite', 'mssql'];
const PARTS = [
  ...Object.keys(WORKLOADS),
  'more-rows',
  'more-parents',
  'cursor',
  'export',
  'cache',
  'tenants',
  'keyed',
  'more-files',
  'soak',
];

const command = new Command('npm run bench --');
const someOf = (known) => (text) =>
  text
    .split(',')
    .map((name) =>
      known.includes(name) ? name : command.error(`Choose from ${known.join(', ')}.`),
    );
const positive = (text) =>
  Number(text) > 0 && Number(text) <= 3600
    ? Number(text)
    : command.error(`${text} is not from 0 to 3600.`);
const options = command
  .option('--databases <names>', 'which databases', someOf(KINDS), KINDS)
  .option('--only <names>', 'which measurements', someOf(PARTS), PARTS)
  .option('--rounds <count>', 'rounds for each contender', positive, 7)
  .option('--seconds <count>', 'length of a round', positive, 1.5)
  .option('--warm-up <seconds>', 'for each new process', positive, 10)
  .option('--soak <seconds>', 'length of the long run', positive, 300)
  .option('--json', 'print the results as JSON, and the tables to standard error')
  .parse()
  .opts();

const print = options.json ? console.error : console.log;
const fixed = (value, digits = 0) => value.toFixed(digits);
const withSpread = ({ median, spread }, digits) =>
  `${fixed(median, digits)} (${fixed(spread * 100)}%)`;
const columns = (first, ...rest) =>
  print(`  ${first.padEnd(14)}${rest.map((cell) => cell.padStart(18)).join('')}`);

async function measure(database) {
  const wants = (name) => options.only.includes(name);
  const results = { comparisons: [] };
  await compare(database, Object.keys(WORKLOADS).filter(wants), options, (rows) => {
    print(`\n${database.kind}: ${WORKLOADS[rows[0].workload].title}`);
    columns('', 'per second', 'gateway / this', 'latency, ms', 'gateway / this');
    for (const row of rows) {
      columns(
        row.contender,
        withSpread(row.perSecond),
        fixed(row.throughputRatio, 2),
        withSpread(row.latencyMs, 2),
        fixed(row.latencyRatio, 2),
      );
    }
    results.comparisons.push(...rows);
  });
  for (const { workload, small, large, timeRatio, memoryRatio } of wants('more-rows')
    ? (results.moreRows = await moreRows(database))
    : []) {
    const at = ({ rows, ms, addedMb }) => `${rows} in ${fixed(ms)} ms adding ${fixed(addedMb)} MB`;
    print(
      `\n${database.kind}: ${workload}, ${at(small)}; ${at(large)}: ${fixed(timeRatio, 1)}x the time, ${fixed(memoryRatio, 1)}x the memory`,
    );
  }
  for (const { by, small, large, timeRatio } of wants('more-parents')
    ? (results.moreParents = await moreParents(database))
    : []) {
    const at = ({ parents, ms, mb }) => `${parents} in ${fixed(ms, 2)} ms and ${fixed(mb)} MB`;
    print(
      `\n${database.kind}: children by ${by} of 20 parents out of ${at(small)}; ${at(large)}: ${fixed(timeRatio, 2)}x the time`,
    );
  }
  if (wants('cursor') || wants('export')) await fillEvents(database);
  for (const { sort, firstMs, lastMs, timeRatio } of wants('cursor')
    ? (results.cursor = await lastPages(database))
    : []) {
    print(
      `\n${database.kind}: a cursor by ${sort}, first page in ${fixed(firstMs, 2)} ms, last in ${fixed(lastMs, 2)}: ${fixed(timeRatio, 2)}x the time`,
    );
  }
  if (wants('export')) {
    const { rows, fastMb, slowMb, perSecond, psqlPerSecond } = (results.export =
      await largeExports(database));
    const used = ({ own, all }) => `${fixed(own)} MB (${fixed(all)} with child processes)`;
    const against = psqlPerSecond ? `, ${fixed(perSecond / psqlPerSecond, 2)}x psql's \\copy` : '';
    print(
      `\n${database.kind}: CSV of ${rows} rows at ${fixed(perSecond)} a second${against}, in ${used(fastMb)}; ${used(slowMb)} with a slow reader`,
    );
    if (database.kind === 'postgres' && !psqlPerSecond) print('NOT RUN: psql is not installed.');
  }
  if (wants('cache')) {
    const { uncached, hits, ratio } = (results.cache = await cacheHits(database, options));
    print(
      `\n${database.kind}: ${withSpread(hits)} cache hits a second against ${withSpread(uncached)} pages: ${fixed(ratio, 2)}x`,
    );
  }
  if (wants('tenants')) {
    const { tenants, perSecond, connections, ownMb, allMb } = (results.tenants =
      await manyTenants(database));
    print(
      `\n${database.kind}: ${tenants} tenants in turn, ${fixed(perSecond)} pages a second on ${connections || 'no'} connections, in ${fixed(ownMb)} MB (${fixed(allMb)} with child processes)`,
    );
  }
  if (wants('keyed')) {
    results.keyed = await keyedWrites(database);
    print(`\n${database.kind}: each keyed write is stored once: ${JSON.stringify(results.keyed)}`);
  }
  if (wants('more-files')) {
    const { files, startMs, few, many } = (results.moreFiles = await moreFiles(database, options));
    print(
      `\n${database.kind}: ${files} more files serve after ${fixed(startMs)} ms, at ${withSpread(many)} pages a second against ${withSpread(few)}`,
    );
  }
  if (wants('soak')) {
    const { seconds, requests, memoryMb } = (results.soak = await soak(database, options.soak));
    print(
      `\n${database.kind}: ${requests} requests in ${seconds} s, none failed; MB after each tenth: ${memoryMb.join(' ')}`,
    );
  }
  return results;
}

const report = {
  machine: `${availableParallelism()} cores of ${cpus()[0]?.model}, Node ${process.version}`,
  databases: {},
};
print(`${report.machine}. Medians of ${options.rounds} rounds, with their range in brackets.`);
if (!toolboxBinary()) print('NOT RUN: MCP Toolbox is not installed.');
for (const kind of options.databases) {
  if (kind === 'mssql' && skipReason(kind)) print(`\n${skipReason(kind)}`);
  else {
    await using(kind === 'postgres' ? [startPostgres] : [], async ([server]) => {
      const database = await createDatabase(kind, server?.url);
      try {
        await fill(database);
        report.databases[kind] = await measure(database);
      } finally {
        await database.drop();
      }
    });
  }
}
if (options.json) console.log(JSON.stringify(report, null, 2));
