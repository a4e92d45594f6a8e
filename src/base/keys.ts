// The keys of a row's object, from the names that the database gives its columns.
import { camelCase } from './names.js';

/** A column with no name is called by its place, and a name that comes again is numbered. */
export function keysOf(names: readonly string[]): string[] {
  const given = new Set(names);
  const taken = new Set<string>();
  return names.map((name, at) => {
    const wanted = name || `column${at + 1}`;
    let key = wanted;
    for (let number = 2; taken.has(key) || (key !== name && given.has(key)); number++) {
      key = `${wanted}_${number}`;
    }
    taken.add(key);
    return key;
  });
}

/** A dot that ends an abbreviation, or stands in a number or within brackets. */
const PLAIN_DOT = /^\.|\.$|\.[\s.]|\s\.|\d\.\d|\([^)]*\./;

/** The keys that lead to a column's value: `State.Name` nests, and `No. of orders` does not. */
export function pathOf(key: string): string[] {
  return PLAIN_DOT.test(key) ? [key] : key.split('.');
}

/** A column's key in camel case, level by level. */
export function camelKey(key: string): string {
  return pathOf(key).map(camelCase).join('.');
}
