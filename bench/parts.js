// The measurements beyond the comparisons. Each has how to run it, and how to say its result.
import { cacheHits, keyedWrites, manyTenants } from './deployments.js';
import { largeExports, lastPages } from './grid.js';
import { moreFiles, moreRows, soak } from './growth.js';
import { moreParents } from './parents.js';

export const fixed = (value, digits = 0) => value.toFixed(digits);
export const withRange = ({ median, least, most }, digits = 0) =>
  `${fixed(median, digits)} (${fixed(least, digits)}-${fixed(most, digits)})`;
const used = ({ own, all }) => `${fixed(own)} MB (${fixed(all)} with child processes)`;

export const PARTS = {
  'more-rows': {
    run: moreRows,
    say({ workload, small, large, timeRatio, memoryRatio }) {
      const at = ({ rows, ms, addedMb }) =>
        `${rows} in ${fixed(ms)} ms adding ${fixed(addedMb)} MB`;
      return `${workload}, ${at(small)}; ${at(large)}: ${fixed(timeRatio, 1)}x the time, ${fixed(memoryRatio, 1)}x the memory`;
    },
  },
  'more-parents': {
    run: moreParents,
    say({ by, small, large, timeRatio }) {
      const at = ({ parents, ms, mb }) => `${parents} in ${fixed(ms, 2)} ms and ${fixed(mb)} MB`;
      return `children by ${by} of 20 parents out of ${at(small)}; ${at(large)}: ${fixed(timeRatio, 2)}x the time`;
    },
  },
  cursor: {
    needsEvents: true,
    run: lastPages,
    say: ({ sort, firstMs, lastMs, timeRatio }) =>
      `a cursor by ${sort}, first page in ${fixed(firstMs, 2)} ms, last in ${fixed(lastMs, 2)}: ${fixed(timeRatio, 2)}x the time`,
  },
  export: {
    needsEvents: true,
    run: largeExports,
    say({ rows, fastMb, slowMb, perSecond, psqlPerSecond }, { kind }) {
      const against = psqlPerSecond
        ? `, ${fixed(perSecond / psqlPerSecond, 2)}x psql's \\copy`
        : kind === 'postgres'
          ? ' (NOT RUN: psql is not installed)'
          : '';
      return `CSV of ${rows} rows at ${fixed(perSecond)} a second${against}, in ${used(fastMb)}; ${used(slowMb)} with a slow reader`;
    },
  },
  cache: {
    run: cacheHits,
    say: ({ hits, ratio }) =>
      `${withRange(hits)} cache hits a second, ${withRange(ratio, 2)} times the uncached page`,
  },
  tenants: {
    run: manyTenants,
    say: ({ tenants, perSecond, connections, mb }) =>
      `${tenants} tenants in turn, ${fixed(perSecond)} pages a second${connections ? ` on ${connections} connections` : ''}, in ${used(mb)}`,
  },
  keyed: {
    run: keyedWrites,
    skips: ({ isBabelfish }) => isBabelfish && 'Its 2,500 logins would take Babelfish an hour.',
    say: (tally) => `each keyed write is stored once: ${JSON.stringify(tally)}`,
  },
  'more-files': {
    run: moreFiles,
    say: ({ files, startMs: [few, many], ratio }) =>
      `serving after ${fixed(few)} ms; with ${files} more files after ${fixed(many)} ms, at ${withRange(ratio, 2)} times the rate`,
  },
  soak: {
    run: (database, options) => soak(database, options.soak),
    say: ({ seconds, requests, memoryMb }) =>
      `${requests} requests in ${seconds} s, none failed; MB after each tenth, with child processes: ${memoryMb.join(' ')}`,
  },
};
