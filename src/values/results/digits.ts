// JSON to JavaScript values and back, for projections, with no digit lost on the way.
import { randomUUID } from 'node:crypto';
import { plainDecimal } from '../parameters/numbers.js';

/** Stands before the digits of a number while it is a string. No data can hold it. */
const MARK = randomUUID();
/** Any number with fewer digits is a double's shortest form. */
const MAY_LOSE = /\d[\d.]{15}|\d[eE][+-]?\d{3}/;
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;
const MARKED = new RegExp(`"${MARK}([^"]*)"`, 'g');

/** A number that a double cannot hold. As text it has every digit, and in arithmetic it is rounded. */
class LongNumber {
  constructor(readonly digits: string) {}

  toString(): string {
    return this.digits;
  }

  valueOf(): number {
    return Number(this.digits);
  }

  toJSON(): string {
    return this.digits;
  }
}

function fitsDouble(text: string): boolean {
  if (!MAY_LOSE.test(text)) return true;
  const plain = plainDecimal(text);
  return plain !== undefined && plain === plainDecimal(String(Number(text)));
}

export function parseKeepingDigits(json: string): unknown {
  if (!MAY_LOSE.test(json)) return JSON.parse(json);
  const marked = json.replace(STRING_OR_NUMBER, (token) =>
    token.startsWith('"') || fitsDouble(token) ? token : `"${MARK}${token}"`,
  );
  // Equal numbers are one object, so that `===` and a `Map` find them equal.
  const seen = new Map<string, LongNumber>();
  return JSON.parse(marked, (_key, value: unknown) => {
    if (typeof value !== 'string' || !value.startsWith(MARK)) return value;
    if (!seen.has(value)) seen.set(value, new LongNumber(value.slice(MARK.length)));
    return seen.get(value);
  });
}

/** A `bigint` is a number too. `undefined` for a value that JSON has no form of. */
export function stringifyKeepingDigits(root: unknown): string | undefined {
  let isMarked = false;
  const json = JSON.stringify(root, function (this: Record<string, unknown>, key, value: unknown) {
    const own = this[key];
    if (typeof own !== 'bigint' && !(own instanceof LongNumber)) return value;
    isMarked = true;
    return `${MARK}${String(own)}`;
  }) as string | undefined;
  return isMarked ? json?.replace(MARKED, '$1') : json;
}
