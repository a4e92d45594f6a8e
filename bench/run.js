import { availableParallelism, cpus } from 'node:os';
import { Command } from 'commander';
import { createDatabase, skipReason } from '../test/support/databases.js';
import { noPostgres, startPostgres } from '../test/support/postgres-server.js';
import { missing } from '../test/support/programs.js';
import { compare } from './compare.js';
import { toolboxBinary } from './contenders.js';
import { analyze, fill, TABLES } from './data.js';
import { fillEvents } from './grid.js';
import { using } from './measure.js';
import { fixed, PARTS, withRange } from './parts.js';
import { WORKLOADS } from './workloads.js';

const KINDS = ['postgres', 'sqlite', 'mssql'];
const COMPARISONS = Object.keys(WORKLOADS);
const NAMES = [...COMPARISONS, ...Object.keys(PARTS)];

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
  .option('--only <names>', 'which measurements', someOf(NAMES), COMPARISONS)
  .option('--long', 'all but the comparisons, which takes over half an hour')
  .option('--rounds <count>', 'rounds for each contender', positive, 5)
  .option('--seconds <count>', 'length of a round', positive, 1)
  .option('--warm-up <seconds>', 'for each new process', positive, 4)
  .option('--soak <seconds>', 'length of the long run', positive, 300)
  .option('--json', 'print the results as JSON, and the tables to standard error')
  .parse()
  .opts();

const print = options.json ? console.error : console.log;
const columns = (first, ...rest) =>
  print(`  ${first.padEnd(28)}${rest.map((cell) => cell.padStart(21)).join('')}`);

function printComparison({ kind }, rows) {
  const { title, delayMs } = WORKLOADS[rows[0].workload];
  print(`\n${kind}: ${title}`);
  const latency = delayMs ? ['latency, ms', 'ratio'] : [];
  columns('', 'per second', 'ratio', 'CPU, µs', ...latency);
  for (const { contender, perSecond, ratio, cpuMicros, latencyMs, latencyRatio } of rows) {
    const own = delayMs ? [withRange(latencyMs, 1), withRange(latencyRatio, 2)] : [];
    columns(contender, withRange(perSecond), withRange(ratio, 2), fixed(cpuMicros.median), ...own);
  }
}

async function measure(database) {
  const wants = (name) => (options.long ? name in PARTS : options.only.includes(name));
  await analyze(database, TABLES);
  const results = { comparisons: [] };
  await compare(database, COMPARISONS.filter(wants), options, (rows) => {
    printComparison(database, rows);
    results.comparisons.push(...rows);
  });
  let events;
  for (const [name, { needsEvents, run, say, skips }] of Object.entries(PARTS)) {
    if (!wants(name)) continue;
    if (skips?.(database)) {
      print(`\n${database.kind}: NOT RUN: ${name}. ${skips(database)}`);
      continue;
    }
    if (needsEvents) await (events ??= fillEvents(database));
    results[name] = await run(database, options);
    for (const result of [results[name]].flat())
      print(`\n${database.kind}: ${say(result, database)}`);
  }
  return results;
}

if (missing('wrk')) command.error('The benchmark needs wrk. Install it with your package manager.');
const report = {
  machine: `${availableParallelism()} cores of ${cpus()[0]?.model}, Node ${process.version}`,
  databases: {},
};
print(`${report.machine}. Medians of ${options.rounds} rounds, with their range in brackets.`);
print(
  "A ratio above 1 is in the gateway's favour. That of the gateway with a token is against its bare rate.",
);
if (!toolboxBinary()) print('NOT RUN: MCP Toolbox is not installed.');
const lacks = { postgres: noPostgres, mssql: skipReason('mssql') };
for (const kind of options.databases) if (lacks[kind]) print(lacks[kind]);
const kinds = options.databases.filter((kind) => !lacks[kind]);
await using(kinds.includes('postgres') ? [startPostgres] : [], ([server]) => {
  const starters = kinds.map((kind) => async () => {
    const database = await createDatabase(kind, kind === 'postgres' ? server.url : undefined);
    return { database, stop: () => database.drop() };
  });
  return using(starters, async (all) => {
    // All are filled first, so that Babelfish has its statistics when its turn comes.
    for (const { database } of all.toReversed()) await fill(database);
    for (const { database } of all) report.databases[database.kind] = await measure(database);
  });
});
print(`\nThat took ${Math.round(process.uptime())} s.`);
if (options.json) console.log(JSON.stringify(report, null, 2));
