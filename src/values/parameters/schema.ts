// Checks a parameter's whole value: its type, the author's rules, and each item of a list or row
// set. `schemaOf` wraps these checks in a zod schema.
import { z } from 'zod';
import { camelKey } from '../../base/names.js';
import { didYouMean } from '../../base/suggest.js';
import {
  isJson,
  isNumeric,
  isTextual,
  type ListType,
  type RowsType,
  type Scalar,
  type ScalarType,
  type Value,
} from '../../sql/types.js';
import { describeParameter } from './json-schema.js';
import { entriesOf } from './json.js';
import { compareDecimals, plainDecimal } from './numbers.js';
import { acceptsNull, Invalid, MAX_ITEMS, type Parameter, type Rules } from './parameter.js';
import { checkScalar } from './scalars.js';

type Report = (message: string, place?: string) => null;

/** Enough problems to fix a list by, and few enough that the reply stays small. */
const MAX_REPORTS = 100;

const schemas = new WeakMap<Parameter, z.ZodType<Value>>();

/** The zod schema that checks a parameter's values and describes it in OpenAPI. */
export function schemaOf(parameter: Parameter): z.ZodType<Value> {
  let schema = schemas.get(parameter);
  if (!schema) {
    schema = z
      .unknown()
      .transform((value, { issues }) =>
        check(parameter, value, (message, place = '') => {
          if (issues.length < MAX_REPORTS) {
            issues.push({ code: 'custom', message, path: [place], input: undefined });
          }
          return null;
        }),
      )
      .meta(describeParameter(parameter));
    schemas.set(parameter, schema);
  }
  return schema;
}

/** Checks a default or sample in a file. Returns the first problem, as the end of a sentence. */
export function faultOf(parameter: Parameter, value: unknown): string | undefined {
  let fault: string | undefined;
  check(parameter, value, (message, place) => {
    fault ??= place ? `at ${place} ${message}` : message;
    return null;
  });
  return fault;
}

function check(parameter: Parameter, value: unknown, report: Report): Value {
  const { type, rules, sortable } = parameter;
  if (value === null) {
    return acceptsNull(parameter) ? null : report('must not be null.');
  }
  if (sortable) {
    const sort =
      typeof value === 'string' ? checkSort(value, sortable, parameter.camel) : undefined;
    return typeof sort === 'string' ? sort : report(sort?.message ?? 'must be a string.');
  }
  if (type.kind !== 'list' && type.kind !== 'rows') return scalar(type, rules, value, report, '');

  if (!Array.isArray(value)) return report('must be an array.');
  const least = Math.max(0, ...rules.map((rule) => rule.minItems ?? 0));
  const most = Math.min(MAX_ITEMS, ...rules.map((rule) => rule.maxItems ?? MAX_ITEMS));
  if (value.length < least)
    return report(`must have at least ${least} item${least > 1 ? 's' : ''}.`);
  if (value.length > most) return report(`must have at most ${most} item${most > 1 ? 's' : ''}.`);
  if (type.kind === 'rows') return value.map((item, at) => row(type, item, report, `[${at}]`));
  return items(type, rules, value, report, '');
}

function items(
  type: ListType,
  rules: readonly Rules[],
  values: readonly unknown[],
  report: Report,
  place: string,
): Value[] {
  return values.map((item, at) => {
    const here = `${place}[${at}]`;
    if (item === null) return type.isArray ? null : report('must not be null.', here);
    const isInner = type.isArray && Array.isArray(item) && !isJson(type.item);
    return isInner
      ? items(type, rules, item, report, here)
      : scalar(type.item, rules, item, report, here);
  });
}

function scalar(
  type: ScalarType,
  rules: readonly Rules[],
  value: unknown,
  report: Report,
  place: string,
): Scalar {
  const text = checkScalar(type, value);
  if (text instanceof Invalid) return report(text.message, place);
  for (const rule of rules) {
    const broken = checkRules(type, text, rule);
    if (broken) return report(broken.message, place);
  }
  return text;
}

function row({ columns }: RowsType, item: unknown, report: Report, place: string): Scalar[] {
  const entries = entriesOf(item);
  if (!entries) return [report('must be an object.', place)];
  const given = new Map<string, unknown>();
  const names = columns.map((column) => column.name);
  for (const [key, value] of entries) {
    const name = names.find((known) => known === key || known.toLowerCase() === key.toLowerCase());
    const at = `${place}.${key.slice(0, 100)}`;
    if (name === undefined) report(`is not a column.${didYouMean(key, names)}`, at);
    else if (given.has(name)) report('is given twice.', at);
    else given.set(name, value);
  }
  return columns.map(({ name, type, nullable }) => {
    const value = given.get(name) ?? null;
    if (value !== null) return scalar(type, [], value, report, `${place}.${name}`);
    return nullable ? null : report('is required.', `${place}.${name}`);
  });
}

/**
 * Negative, zero or positive as the value is below, at or above the bound. Text is compared by its
 * length. The result is NaN for a float that is NaN.
 */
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

/**
 * Checks a sort such as `-Freight,orderdate`, and returns it with the names spelled as `@sort` has
 * them.
 */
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
