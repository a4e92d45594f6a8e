// Checks a YAML file against a zod schema, and words its faults.
import { z } from 'zod';
import type { Report } from './definitions.js';
import type { Yaml } from './yaml.js';

interface Shapes {
  /** Known keys alone. */
  readonly record: <Shape extends z.ZodRawShape>(
    shape: Shape,
  ) => z.ZodType<z.output<z.ZodObject<Shape>>>;
  readonly mapping: <Item>(item: z.ZodType<Item>) => z.ZodType<Map<string, Item>>;
}

export function yamlShapes(forEditors: boolean): Shapes {
  const record = <Shape extends z.ZodRawShape>(shape: Shape) => {
    const advice = `The keys here are ${Object.keys(shape).join(', ')}.`;
    return z.preprocess(
      (value): unknown => (value instanceof Map ? Object.fromEntries(value) : value),
      z.strictObject(shape, {
        error: ({ code }) => (code === 'unrecognized_keys' ? advice : undefined),
      }),
    );
  };
  const mapping = <Item>(item: z.ZodType<Item>): z.ZodType<Map<string, Item>> =>
    (forEditors ? z.record(z.string(), item) : z.map(z.string(), item)) as z.ZodType<
      Map<string, Item>
    >;
  return { record, mapping };
}

const EXPECTED: Readonly<Record<string, string>> = {
  map: 'a mapping',
  object: 'a mapping',
  array: 'a list',
  string: 'text',
  boolean: 'true or false',
};

const wording: z.core.$ZodErrorMap = (issue) => {
  if (issue.code !== 'invalid_type') return undefined;
  return issue.input === undefined ? 'It is missing.' : `It must be ${EXPECTED[issue.expected]}.`;
};

function reportIssue(
  issue: z.core.$ZodIssue,
  { lineOf }: Yaml,
  firstKey: string,
  report: Report,
): void {
  if (issue.code === 'unrecognized_keys') {
    for (const key of issue.keys) {
      report(`${key} is not a known key. ${issue.message}`, lineOf(...issue.path, key));
    }
  } else {
    const place = issue.path.join('.') || 'The file';
    const advice = issue.path.length === 0 ? ` Start it with "${firstKey}:".` : '';
    report(`${place}: ${issue.message}${advice}`, lineOf(...issue.path));
  }
}

/** `undefined` once its faults are reported. `firstKey` is the one that such a file cannot lack. */
export function checkYaml<T>(
  yaml: Yaml,
  schema: z.ZodType<T>,
  firstKey: string,
  report: Report,
): T | undefined {
  const parsed = schema.safeParse(yaml.value, { error: wording });
  for (const issue of parsed.error?.issues ?? []) reportIssue(issue, yaml, firstKey, report);
  return parsed.data;
}
