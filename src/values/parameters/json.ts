// Reads and writes the JSON of requests. `JSON.parse` would round long numbers, and accept repeated
// keys.
import { printParseErrorCode, visit } from 'jsonc-parser';

/** A JSON number as it was written, since a double would round it. */
export class ExactNumber {
  constructor(readonly text: string) {}
}

/** Objects are maps: they keep every key in its order, `__proto__` and `"2"` included. */
export type Json = null | boolean | string | ExactNumber | Json[] | Map<string, Json>;

export const MAX_JSON_DEPTH = 64;

/** Parses strict JSON without losing a digit. Throws a `SyntaxError` fit for callers. */
export function parseJson(text: string): Json {
  const top: Json[] = [];
  const open: (Json[] | Map<string, Json>)[] = [top];
  let key = '';
  const add = (value: Json): void => {
    const parent = open.at(-1);
    if (parent instanceof Map) parent.set(key, value);
    else parent?.push(value);
  };
  const begin = (container: Json[] | Map<string, Json>): void => {
    if (open.length > MAX_JSON_DEPTH) {
      throw new SyntaxError(`it nests deeper than ${MAX_JSON_DEPTH} levels`);
    }
    add(container);
    open.push(container);
  };
  visit(
    text,
    {
      onObjectBegin: () => begin(new Map()),
      onArrayBegin: () => begin([]),
      onObjectEnd: () => void open.pop(),
      onArrayEnd: () => void open.pop(),
      onObjectProperty: (name) => {
        const parent = open.at(-1);
        if (parent instanceof Map && parent.has(name)) {
          throw new SyntaxError(`the key ${JSON.stringify(name.slice(0, 100))} appears twice`);
        }
        key = name;
      },
      onLiteralValue: (value: null | boolean | string | number, offset, length) => {
        add(
          typeof value === 'number' ? new ExactNumber(text.slice(offset, offset + length)) : value,
        );
      },
      onError: (code, offset) => {
        const reason = printParseErrorCode(code)
          .replace(/\B[A-Z]/g, ' $&')
          .toLowerCase();
        throw new SyntaxError(`${reason} at character ${offset + 1}`);
      },
    },
    { disallowComments: true },
  );
  return top[0] ?? null;
}

/** The members of a parsed or a plain object, or `undefined` for anything else. */
export function entriesOf(value: unknown): (readonly [string, unknown])[] | undefined {
  if (value instanceof Map) return [...(value as Map<string, unknown>)];
  const isRecord =
    typeof value === 'object' &&
    value !== null &&
    !Array.isArray(value) &&
    !(value instanceof ExactNumber || value instanceof Date || value instanceof Uint8Array);
  return isRecord ? Object.entries(value).filter(([, item]) => item !== undefined) : undefined;
}

export function stringifyJson(value: unknown): string {
  if (value instanceof ExactNumber) return value.text;
  if (typeof value === 'bigint') return String(value);
  if (Array.isArray(value)) return `[${value.map(stringifyJson).join(',')}]`;
  const members = entriesOf(value)?.map(([k, v]) => `${JSON.stringify(k)}:${stringifyJson(v)}`);
  return members ? `{${members.join(',')}}` : JSON.stringify(value ?? null);
}
