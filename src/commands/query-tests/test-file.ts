import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { z } from 'zod';
import { decodeText } from '../../catalog/decode.js';
import type { Report } from '../../catalog/definitions.js';
import { attempt } from '../../catalog/words.js';
import { checkYaml } from '../../catalog/yaml-schema.js';
import { readYaml, type Yaml } from '../../catalog/yaml.js';
import { SourceError } from '../../sql/tokens.js';
import { testSchema } from './test-schema.js';

type Written = z.output<typeof testSchema>;

export interface Expectation {
  /** With `contains`, the reply may have more. */
  readonly isWhole: boolean;
  readonly value: unknown;
  readonly line: number;
}

export interface Script {
  readonly sql: string;
  readonly line: number;
}

export interface Test extends Pick<
  Written['tests'][number],
  'name' | 'query' | 'params' | 'claims' | 'error'
> {
  readonly line: number;
  readonly given: readonly Script[];
  readonly reply?: Expectation;
  readonly checks: readonly (Script & { readonly rows: Expectation })[];
}

export interface TestFile {
  readonly database?: string;
  readonly setup: readonly { readonly path: string; readonly line: number }[];
  readonly tests: readonly Test[];
}

const isEmpty = (value: unknown): boolean =>
  value instanceof Map ? value.size === 0 : Array.isArray(value) && value.length === 0;

function expectationIn(
  { expect, contains }: { readonly expect?: unknown; readonly contains?: unknown },
  lineOf: (key: string) => number,
  report: Report,
): Expectation | undefined {
  if (expect !== undefined && contains !== undefined)
    report('Give expect or contains, not both.', lineOf('contains'));
  if (isEmpty(contains))
    report('Everything contains this. For an empty reply, use expect.', lineOf('contains'));
  if (expect !== undefined) return { isWhole: true, value: expect, line: lineOf('expect') };
  return contains === undefined
    ? undefined
    : { isWhole: false, value: contains, line: lineOf('contains') };
}

function toTest(written: Written['tests'][number], lineOf: Yaml['lineOf'], report: Report): Test {
  const { given = [], then = [], error } = written;
  const line = lineOf();
  const reply = expectationIn(written, lineOf, report);
  if (reply && error) report('A request that fails has no reply to compare.', reply.line);
  if (!reply && !error && then.length === 0)
    report('This test expects nothing. Add expect, contains, error or then.', line);
  const checks = then.flatMap((check, at) => {
    const within = (key: string): number => Math.max(lineOf('then', key), lineOf('then', at, key));
    const rows = expectationIn(check, within, report);
    if (!rows) report('This check expects nothing. Add expect or contains.', within('sql'));
    return rows ? [{ sql: check.sql, line: within('sql'), rows }] : [];
  });
  return {
    ...written,
    line,
    reply,
    checks,
    given: [given].flat().map((sql) => ({ sql, line: lineOf('given') })),
  };
}

/** Its faults go to `report`. */
export function readTestFile(path: string, report: Report): TestFile | undefined {
  const text = attempt(report, 1, () => decodeText(readFileSync(path)));
  const yaml = text === undefined ? undefined : readYaml(text, report);
  const data = yaml && checkYaml(yaml, testSchema, 'tests', report);
  if (!yaml || !data) return undefined;
  return {
    database: data.database?.toLowerCase(),
    setup: [data.setup ?? []]
      .flat()
      .map((own) => ({ path: join(dirname(path), own), line: yaml.lineOf('setup') })),
    tests: data.tests.map((test, at) =>
      toTest(test, (...keys) => yaml.lineOf('tests', at, ...keys), report),
    ),
  };
}

/** As with queries, `schema.postgres.sql` takes the place of `schema.sql` on that database. */
export function readSetup(path: string, kind: string): string {
  const found = [path.replace(/\.sql$/i, `.${kind}.sql`), path].find((each) => existsSync(each));
  if (!found) throw new SourceError('There is no such file. Its path is from the test file.');
  return decodeText(readFileSync(found));
}
