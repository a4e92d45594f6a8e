import { camelKey } from '../../base/keys.js';
import { didYouMean } from '../../base/suggest.js';
import { isNumeric, isTextual, type ScalarType } from '../../sql/types.js';
import { Invalid } from './invalid.js';
import { compareDecimals, plainDecimal } from './numbers.js';
import type { Rules } from './parameter.js';

/** Negative, zero or positive as the value is below, at or above the bound; NaN if it has no place. */
function compare(type: ScalarType, value: string, bound: string): number {
  if (isTextual(type)) return [...value].length - Number(bound);
  if (isNumeric(type)) {
    const plain = plainDecimal(value);
    return plain === undefined ? Number(value) : compareDecimals(plain, bound);
  }
  if (value.endsWith('infinity')) return value.startsWith('-') ? -1 : 1;
  if (type.kind === 'datetimeoffset') return Date.parse(value) - Date.parse(bound);
  return value < bound ? -1 : Number(value > bound);
}

export function checkRules(type: ScalarType, value: string, rules: Rules): Invalid | undefined {
  const unit = isTextual(type) ? ' characters long' : '';
  if (rules.min !== undefined && !(compare(type, value, rules.min) >= 0)) {
    return new Invalid(`must be at least ${rules.min}${unit}.`);
  }
  if (rules.max !== undefined && !(compare(type, value, rules.max) <= 0)) {
    return new Invalid(`must be at most ${rules.max}${unit}.`);
  }
  if (rules.pattern && !rules.pattern.test(value)) {
    return new Invalid(`must match ${rules.pattern.source}.`);
  }
  if (rules.enum && !rules.enum.includes(value)) {
    return new Invalid(`must be one of ${rules.enum.join(', ')}.`);
  }
  return undefined;
}

/** Checks `-Freight,orderdate`, and gives it back made of the listed columns' own names. */
export function checkSort(
  text: string,
  sortable: readonly string[],
  camel = false,
): string | Invalid {
  const terms = new Map<string, string>();
  const shown = camel ? sortable.map(camelKey) : sortable;
  for (const term of text.trim() ? text.split(',') : []) {
    const name = term.trim().replace(/^[-+]/, '');
    const isIt = (listed: string): boolean => listed.toLowerCase() === name.toLowerCase();
    const column = sortable.find(isIt) ?? sortable[shown.findIndex(isIt)];
    if (column === undefined) {
      return new Invalid(`may name only ${shown.join(', ')}.${didYouMean(name, shown)}`);
    }
    if (terms.has(column)) return new Invalid(`names ${column} twice.`);
    terms.set(column, term.trim().startsWith('-') ? `-${column}` : column);
  }
  return [...terms.values()].join(',');
}
