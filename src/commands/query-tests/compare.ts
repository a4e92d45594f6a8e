// Compares a reply with what a test expects. Numbers are compared by their digits, and the order of
// keys is ignored.
import { diffLines } from 'diff';
import { ExactNumber, stringifyJson, type Json } from '../../values/parameters/json.js';
import { plainDecimal } from '../../values/parameters/numbers.js';
import type { Expectation } from './test-file.js';

const digitsOf = ({ text }: ExactNumber): string => plainDecimal(text) ?? text;

/** Gives each wanted item the index of a different actual item that fits it, or -1. */
function pairUp(wanted: readonly unknown[], actual: readonly unknown[]): number[] {
  const owners = new Map<number, number>();
  // If the item is taken, its owner is moved to another that it fits (bipartite matching).
  const place = (own: number, tried: Set<number>): boolean =>
    actual.some((item, at) => {
      if (tried.has(at) || !fits(wanted[own], item, false)) return false;
      const owner = owners.get(at);
      tried.add(at);
      return (owner === undefined || place(owner, tried)) && Boolean(owners.set(at, own));
    });
  for (const own of wanted.keys()) place(own, new Set());
  return wanted.map((_, own) => [...owners].find(([, owner]) => owner === own)?.[0] ?? -1);
}

function fits(wanted: unknown, actual: unknown, isWhole: boolean): boolean {
  if (wanted instanceof ExactNumber)
    return actual instanceof ExactNumber && digitsOf(wanted) === digitsOf(actual);
  if (wanted instanceof Map) {
    if (!(actual instanceof Map) || ((isWhole || wanted.size === 0) && wanted.size !== actual.size))
      return false;
    return [...wanted].every(
      ([key, member]) => actual.has(key) && fits(member, actual.get(key), isWhole),
    );
  }
  if (!Array.isArray(wanted) || !Array.isArray(actual)) return wanted === actual;
  if (!isWhole && wanted.length > 0) return !pairUp(wanted, actual).includes(-1);
  return (
    wanted.length === actual.length && wanted.every((item, at) => fits(item, actual[at], true))
  );
}

/** `actual` with its keys in the order of `wanted`, and without what `contains` does not ask about. */
function alignedTo(wanted: unknown, actual: unknown, isWhole: boolean): unknown {
  if (fits(wanted, actual, isWhole)) return wanted;
  if (Array.isArray(wanted) && Array.isArray(actual))
    return actual.map((item, at) =>
      alignedTo(wanted[Math.min(at, wanted.length - 1)], item, isWhole),
    );
  if (!(wanted instanceof Map && actual instanceof Map)) return actual;
  const shared = [...(wanted.keys() as Iterable<string>)].filter((key) => actual.has(key));
  const keys =
    isWhole || shared.length < wanted.size
      ? new Set([...shared, ...(actual.keys() as Iterable<string>)])
      : shared;
  return new Map(
    [...keys].map((key) => [key, alignedTo(wanted.get(key), actual.get(key), isWhole)]),
  );
}

function linesOf(value: unknown, lead = ''): string[] {
  const members =
    value instanceof Map
      ? [...value].flatMap(([key, each]) => linesOf(each, `${JSON.stringify(key)}: `))
      : Array.isArray(value)
        ? value.flatMap((each) => linesOf(each))
        : [];
  if (members.length === 0)
    return [lead + (value instanceof ExactNumber ? digitsOf(value) : stringifyJson(value))];
  const [open, close] = value instanceof Map ? ['{', '}'] : ['[', ']'];
  return [lead + open, ...members.map((line) => `  ${line}`), close];
}

/** How many unchanged lines a diff shows before and after a change. */
const CONTEXT = 3;

/** A diff; `undefined` if the value is as expected. */
export function differences({ value, isWhole }: Expectation, actual: Json): string | undefined {
  if (fits(value, actual, isWhole)) return undefined;
  const textOf = (each: unknown): string => `${linesOf(each).join('\n')}\n`;
  const lines = diffLines(textOf(value), textOf(alignedTo(value, actual, isWhole))).flatMap(
    (change) => {
      const mark = change.added ? '+' : change.removed ? '-' : ' ';
      const own = change.value
        .slice(0, -1)
        .split('\n')
        .map((line) => `${mark} ${line}`);
      return mark === ' ' && own.length > 2 * CONTEXT + 1
        ? [...own.slice(0, CONTEXT), '  ...', ...own.slice(-CONTEXT)]
        : own;
    },
  );
  return ['- expected', '+ actual', '', ...lines].join('\n');
}

/** A select's rows in the form that `wanted` has: a list of rows or of values, one row, or one value. */
export function shapedLike(wanted: unknown, rows: readonly Json[]): Json {
  const [model] = Array.isArray(wanted) ? (wanted as unknown[]) : [wanted];
  const items = rows.map((row) =>
    row instanceof Map && row.size === 1 && !(model instanceof Map)
      ? ([...row.values()][0] as Json)
      : row,
  );
  return Array.isArray(wanted) || items.length !== 1 ? items : (items[0] as Json);
}
