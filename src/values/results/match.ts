// Groups a nested part's rows by their keys, so that each parent row can look up its children.
import { rowCountOf, type ResultSet } from './result-set.js';

type Key = string | number | undefined;

/** A row's key for the join; `undefined` when any part of it is NULL, which matches nothing. */
export type KeyReader = (row: number) => Key;

const [SPACE, QUOTE, ZERO] = [32, 34, 48];

/**
 * Reads a whole number of up to nine digits. Most keys are such numbers, and then need no string.
 */
function smallNumber(buffer: Buffer, start: number, end: number): number | undefined {
  if (end === start || end - start > 9 || (buffer[start] === ZERO && end - start > 1))
    return undefined;
  let number = 0;
  for (let at = start; at < end; at++) {
    const digit = (buffer[at] as number) - ZERO;
    if (digit < 0 || digit > 9) return undefined;
    number = number * 10 + digit;
  }
  return number;
}

/** Keys are compared by their text, so the width of an integer or the scale of a decimal plays no part. */
export function keyReader(
  { cells, columns }: ResultSet,
  indexes: readonly number[],
  padded: readonly boolean[],
): KeyReader {
  const { buffer } = cells.bytes;
  return (row) => {
    let key: Key;
    for (let at = 0; at < indexes.length; at++) {
      const cell = row * columns.length + (indexes[at] as number);
      if (cells.isNull(cell)) return undefined;
      const quotes = buffer[cells.offsets[cell] as number] === QUOTE ? 1 : 0;
      const start = (cells.offsets[cell] as number) + quotes;
      let end = (cells.offsets[cell + 1] as number) - quotes;
      while (padded[at] && buffer[end - 1] === SPACE) end--;
      const part = smallNumber(buffer, start, end) ?? buffer.toString('latin1', start, end);
      // JSON text holds no raw NUL, so it cannot blur two parts of a key.
      key = at === 0 ? part : `${key}\0${part}`;
    }
    return key;
  };
}

/** The rows of a step that has run for each parent row, by the number of that row. */
export function groupByParent(set: ResultSet): Map<Key, number[]> {
  return groupRows(set, (row) => set.parents?.[row]);
}

export function groupRows(set: ResultSet, keyOf: KeyReader): Map<Key, number[]> {
  const groups = new Map<Key, number[]>();
  for (let row = 0, count = rowCountOf(set); row < count; row++) {
    const key = keyOf(row);
    const group = groups.get(key);
    if (group) group.push(row);
    else if (key !== undefined) groups.set(key, [row]);
  }
  return groups;
}
