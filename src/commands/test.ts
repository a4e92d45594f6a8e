import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { CommandFailure, readSettings, type Flags } from './context.js';
import { DEMO_QUERIES } from './demo/seed.js';
import { REPORTERS } from './query-tests/reporters.js';
import { runTestFile, type Verdict } from './query-tests/run-tests.js';

function filesIn(path: string): string[] {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (stats?.isFile()) return [path];
  const names = stats ? readdirSync(path, { recursive: true, encoding: 'utf8' }) : [];
  const found = names
    .filter((name) => /\.test\.ya?ml$/i.test(name) && !name.includes('node_modules'))
    .sort();
  if (found.length > 0) return found.map((name) => join(path, name));
  throw new CommandFailure(
    `There is no NAME.test.yaml file at ${path}. "query-gateway init" writes one to start from.`,
  );
}

export async function test(paths: readonly string[], flags: Flags): Promise<void> {
  const settings = readSettings(flags, { inMemory: true });
  const usual = flags.demo ? join(DEMO_QUERIES, '../demo/tests') : 'tests';
  const files = new Set((paths.length > 0 ? paths : [usual]).flatMap(filesIn));
  const reporter = REPORTERS[flags.reporter ?? 'spec'];
  // The databases roll back as their connections end. An exit also removes SQLite's temporary file.
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit(1));
  const verdicts: Verdict[] = [];
  for (const file of files) {
    for await (const verdict of runTestFile(file, settings)) {
      const text = reporter.each(verdict, verdicts.push(verdict));
      if (text) console.log(text);
    }
  }
  console.log(reporter.end(verdicts));
  if (verdicts.some(({ failure }) => failure)) process.exitCode = 1;
}
