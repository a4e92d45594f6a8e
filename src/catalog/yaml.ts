import { isMap, isNode, isScalar, isSeq, LineCounter, parseDocument, visit } from 'yaml';
import { z } from 'zod';
import { messageOf } from '../base/errors.js';
import { ExactNumber } from '../values/parameters/json.js';
import type { Report } from './definitions.js';

export interface Yaml {
  /** Mappings are `Map`s and numbers keep their digits. */
  readonly value: unknown;
  /** The line of a key, or of the nearest one above it that exists. */
  readonly lineOf: (...path: readonly PropertyKey[]) => number;
}

const JSON_NUMBER = /^-?(0|[1-9]\d*)(\.\d+)?(e[+-]?\d+)?$/i;

/** What copying from a web page leaves in a file. The YAML parser's own messages name neither. */
const PASTED = [
  [
    /^\s*(```|~~~)/,
    'This line is a Markdown fence, and no YAML. Remove it, and the one that closes it.',
  ],
  [
    /^[ -]*[\u00a0\u2007\u202f]|^[^#"']*[:,{[][\u00a0\u2007\u202f]/,
    'This line has a non-breaking space, which YAML does not take for a space. Type a plain one.',
  ],
] as const;

export function pastedFault(text: string): { line: number; message: string } | undefined {
  for (const [at, line] of text.split('\n').entries()) {
    const message = PASTED.find(([pattern]) => pattern.test(line))?.[1];
    if (message) return { line: at + 1, message };
  }
  return undefined;
}

/** Runs `read`. If it finds faults and the text shows signs of pasting, only that cause is reported. */
export function blamingPaste<T>(text: string, report: Report, read: (report: Report) => T): T {
  const faults: { line: number; message: string }[] = [];
  const result = read((message, line) => void faults.push({ line, message }));
  const cause = faults.length > 0 && pastedFault(text);
  for (const { message, line } of cause ? [cause] : faults) report(message, line);
  return result;
}

export function readYaml(text: string, report: Report): Yaml | undefined {
  const lineCounter = new LineCounter();
  const lineAt = (offset = 0): number => lineCounter.linePos(offset).line || 1;
  const lineOf = (root: unknown, path: readonly PropertyKey[]): number => {
    let node = root;
    let line = 1;
    for (const key of path) {
      const pair = isMap(node) && node.items.find((p) => isScalar(p.key) && p.key.value === key);
      const found = pair ? pair.key : isSeq(node) && node.items[Number(key)];
      if (!isNode(found)) break;
      line = lineAt(found.range?.[0]);
      node = pair ? pair.value : found;
    }
    return line;
  };

  try {
    const options = { lineCounter, stringKeys: true, prettyErrors: false, merge: true };
    const document = parseDocument(text, options);
    const [fault] = [...document.errors, ...document.warnings];
    if (fault) {
      report(`${fault.message}.`, lineAt(fault.pos[0]));
      return undefined;
    }
    visit(document, {
      Scalar(_key, node) {
        const { source = '' } = node;
        if (typeof node.value !== 'number') return;
        node.value = JSON_NUMBER.test(source) ? new ExactNumber(source) : source;
      },
      Alias(_key, node, above) {
        const target = node.resolve(document);
        if (target && above.includes(target)) throw new Error(`*${node.source} contains itself`);
      },
    });
    const value: unknown = document.toJS({ mapAsMap: true, maxAliasCount: 1000 });
    return { value, lineOf: (...path) => lineOf(document.contents, path) };
  } catch (error) {
    report(`${messageOf(error)}.`, 1);
    return undefined;
  }
}

// Checks a YAML file against a zod schema, and words its faults.

export const NAMES = z.union(
  [z.string(), z.array(z.string()).min(1, 'Give at least one name.')],
  'Give a name or a list of names.',
);

export interface Shapes {
  /** A mapping that may have only these keys. */
  readonly record: <Shape extends z.ZodRawShape>(
    shape: Shape,
  ) => z.ZodType<z.output<z.ZodObject<Shape>>>;
  /** A mapping with any keys. */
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

/** Returns `undefined` after reporting any faults. `firstKey` is the key that such a file must have. */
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
