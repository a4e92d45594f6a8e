// Applies the `@filter` conditions of a request to a select.
import { unquote } from '../tokens.js';
import { ResultColumns } from './columns.js';
import type { Condition, KnownColumn, Select, SelectRules, TEXT_OPERATORS } from './model.js';
import { guessedColumns, restricted } from './restrict.js';

/** The prefix of each filter's variable. */
export const FILTER = '@gateway_filter_';

/** Text operators are left out, so that a new one is a type error in each dialect until it has its SQL. */
type CommonOperator = Exclude<Condition['operator'], (typeof TEXT_OPERATORS)[number]>;

const SIGNS = { eq: '=', lt: '<', lte: '<=', gt: '>', gte: '>=', in: 'in' } as const;

/** The default SQL for a condition. A dialect's `condition` calls this unless it needs other SQL. */
export function standardCondition(sql: string, operator: CommonOperator, variable: string): string {
  if (operator === 'null' || operator === 'not-null')
    return `${sql} is ${operator.replace('-', ' ')}`;
  if (operator === 'ne') return `(${sql} <> ${variable} or ${sql} is null)`;
  return `${sql} ${SIGNS[operator]} ${variable}`;
}

/**
 * The select with the spaces after its `from` or `where` as `print` leaves them. This changes no
 * meaning, but a database keys its statistics and forced plans by a query's exact text.
 */
function withEvenEnding(select: Select): Select {
  if (select.tail) return select;
  const clause = select.where ? 'where' : 'from';
  const goesOn = select.order.length > 0 || select.limit !== '' || select.hints !== '';
  return { ...select, [clause]: select[clause].replace(/ +$/, '') + (goesOn ? ' ' : '') };
}

/**
 * Keeps the rows that meet the conditions, in the same order. `known` are the columns that the
 * database last returned for the select.
 */
export function filtered(
  select: Select,
  conditions: readonly Condition[],
  rules: SelectRules,
  known?: readonly KnownColumn[],
): Select {
  if (conditions.length === 0) return select;
  const listed = new ResultColumns(select, rules);
  const wanted = conditions.map(
    ({ column }) => listed.named(unquote(column))?.key ?? listed.starName(column),
  );
  const placesAmong = (given: readonly KnownColumn[]): number[] => {
    const columns = new ResultColumns(select, rules, given);
    return wanted.map((name) => {
      const column = columns.named(name);
      // Use a known column only if its name would also work unknown, as it is after every restart.
      const isCertain = column?.known && (column.item || !rules.foldsNames || column.key === name);
      return isCertain ? (column.place as number) - 1 : -1;
    });
  };
  const columns =
    known && !placesAmong(known).includes(-1)
      ? known
      : guessedColumns(select, [...new Set(wanted)], rules);
  const tests = placesAmong(columns).map((column, at) => ({
    column,
    sql: (value: string): string => rules.condition(value, conditions[at] as Condition),
  }));
  return restricted(withEvenEnding(select), columns, tests, rules);
}
