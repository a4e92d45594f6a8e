import { isMap, isNode, isScalar, isSeq, LineCounter, parseDocument, visit } from 'yaml';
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

/** What copying from a web page leaves in a file. It is the cause of a fault that YAML would word otherwise. */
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
