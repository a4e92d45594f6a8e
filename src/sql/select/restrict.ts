// Adds conditions on a select's result columns, for filters and for a nest's `match`. A condition
// goes into the select's own `where` if that is safe, and otherwise outside a derived table.
import { keywords, SourceError } from '../tokens.js';
import { ResultColumns, spelling, type ResultColumn } from './columns.js';
import { enclosed } from './enclose.js';
import {
  isStar,
  type Expression,
  type KnownColumn,
  type Select,
  type SelectRules,
} from './model.js';
import { isColumn } from './parse.js';
import { derivedNames, wrapped } from './wrap.js';

/** A condition on one result column. */
export interface ColumnTest {
  /** The column's index. */
  readonly column: number;
  /**
   * Writes the condition. `mustKeepOrder` says that it stands outside an ordered subquery, so it
   * must not become a join, which would lose that order.
   */
  sql(value: string, mustKeepOrder: boolean): string;
}

const AGGREGATES = keywords(`
  count sum total avg min max group_concat string_agg
  json_group_array json_group_object jsonb_group_array jsonb_group_object
`);

/** Whether it has an aggregate outside any subquery. SQLite allows one beside plain columns. */
function aggregates({ code }: Expression): boolean {
  let subquery = Infinity;
  return code.some(({ key, depth }, at) => {
    if (depth < subquery) subquery = key === 'select' ? depth : Infinity;
    return depth < subquery && AGGREGATES.has(key) && code[at + 1]?.key === '(';
  });
}

/**
 * The column's expression, if it can be tested in the select's own `where`. That is safe only if
 * the test drops whole result rows, and changes none of the others.
 */
function inPlace(
  select: Select,
  columns: ResultColumns,
  column: ResultColumn,
  rules: SelectRules,
): string | undefined {
  const { compound, picksRows, spanningWords, groups } = select.traits;
  const { item } = column;
  if (compound || picksRows || spanningWords.length > 0) return undefined;
  if (item ? !isColumn(item.expression) : columns.stars.length > 1) return undefined;
  const isIt = (group: Expression): boolean =>
    item !== undefined &&
    (spelling(group, rules) === spelling(item.expression, rules) ||
      group.sql === String(column.place));
  const keepsGroups = groups
    ? groups.some(isIt)
    : !select.tail.trim() && !select.items.some(({ expression }) => aggregates(expression));
  return keepsGroups ? columns.sourceSql(column) : undefined;
}

function outsideName(
  select: Select,
  { item, known, key }: ResultColumn,
  all: readonly KnownColumn[],
  rules: SelectRules,
): string {
  if (item && rules.strictDerivedTables) {
    return rules.quote(derivedNames(select)[select.items.indexOf(item)] as string);
  }
  const name = known?.name ?? '';
  const namesakes = all.filter((other) => other.name.toLowerCase() === name.toLowerCase());
  if (name && namesakes.length === 1) return rules.quote(name);
  throw new SourceError(`its column ${key} has no name of its own`);
}

function withTests(select: Select, tests: readonly string[]): Select {
  const own = select.where.replace(/^where/i, '');
  return { ...select, where: ` where ${[...(own ? [`(${own})`] : []), ...tests].join(' and ')} ` };
}

/** Keeps the rows that pass the tests, in the same order. `known` are the select's columns. */
export function restricted(
  select: Select,
  known: readonly KnownColumn[],
  tests: readonly ColumnTest[],
  rules: SelectRules,
): Select {
  const columns = new ResultColumns(select, rules, known);
  const tested = tests.map(({ column }) => columns.all[column]);
  if (!tested.every((column) => column?.known !== undefined)) {
    throw new SourceError('its columns are not those that its text lists');
  }
  const own = tested.map((column) => inPlace(select, columns, column as ResultColumn, rules));
  const inside = tests.flatMap((test, at) => (own[at] ? [test.sql(own[at], false)] : []));
  if (inside.length === tests.length) return withTests(select, inside);

  const inner = inside.length > 0 ? withTests(select, inside) : select;
  const { strictDerivedTables } = rules;
  const outer = strictDerivedTables
    ? enclosed(inner, rules, known)
    : wrapped({ ...inner, traits: { ...inner.traits, picksRows: true } }, ['*'], rules);
  const outside = tests.flatMap((test, at) => {
    if (own[at]) return [];
    const name = outsideName(select, tested[at] as ResultColumn, known, rules);
    return [test.sql(name, !strictDerivedTables && select.order.length > 0)];
  });
  return withTests(outer, outside);
}

/**
 * Guesses the select's columns from its text, for when the database has not described them yet. Any
 * `wanted` name that the text does not list is assumed to come from a star.
 */
export function guessedColumns(
  select: Select,
  wanted: readonly string[],
  rules: SelectRules,
): (KnownColumn & { type: 'unknown' })[] {
  const { all } = new ResultColumns(select, rules);
  const missing = wanted.filter(
    (name) => !all.some(({ key }) => key.toLowerCase() === name.toLowerCase()),
  );
  const first = select.items.findIndex(isStar);
  const names = select.items.flatMap((item, at) => {
    if (!isStar(item)) return [all.find((column) => column.item === item)?.name ?? ''];
    return at === first ? [...missing, '*'] : ['*'];
  });
  return names.map((name) => ({ name, type: 'unknown' }));
}
