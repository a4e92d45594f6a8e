// Converts JSON to JavaScript values and back for projections, without losing a digit of a long number.
import { randomUUID } from 'node:crypto';
import { plainDecimal } from '../parameters/numbers.js';

/** Marks a string that stands in for a long number. It is random, so no data contains it. */
const MARK = randomUUID();
/** Finds a number that a double might round. Shorter ones always survive. */
const MAY_LOSE = /\d[\d.]{15}|\d[eE][+-]?\d{3}/;
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;
const MARKED = new RegExp(`"${MARK}([^"]*)"`, 'g');

/** A number that a double cannot hold. As text it has every digit, and in arithmetic it is rounded. */
export class LongNumber {
  constructor(readonly digits: string) {
    Object.freeze(this);
  }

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

/** `isLong` picks further numbers to keep as text, among those that a double holds. */
export function parseKeepingDigits(json: string, isLong?: (text: string) => boolean): unknown {
  if (!MAY_LOSE.test(json)) return JSON.parse(json);
  const marked = json.replace(STRING_OR_NUMBER, (token) =>
    token.startsWith('"') || (fitsDouble(token) && !isLong?.(token)) ? token : `"${MARK}${token}"`,
  );
  // Equal numbers are one object, so that `===` and a `Map` find them equal.
  const seen = new Map<string, LongNumber>();
  return JSON.parse(marked, (_key, value: unknown) => {
    if (typeof value !== 'string' || !value.startsWith(MARK)) return value;
    if (!seen.has(value)) seen.set(value, new LongNumber(value.slice(MARK.length)));
    return seen.get(value);
  });
}

/** Writes a `bigint` as a number too. Returns `undefined` where `JSON.stringify` does. */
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
