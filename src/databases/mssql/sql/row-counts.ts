// Each statement that the gateway adds to a script sets `@@rowcount`. Where the script could notice,
// the value is put back.
import {
  branches,
  changesRows,
  forClause,
  isOpaque,
  returnsRows,
  takesBody,
} from '../../../sql/effects.js';
import type { Statement } from '../../../sql/statements.js';
import { hasOwnTransaction } from '../../../sql/transactions.js';
import type { Step } from '../../contract.js';
import type { Setting } from './compile.js';
import { mssql } from './dialect.js';

export const ROWS = '@gateway_rows';
/** The count from before a page, whose query runs twice. */
export const EARLIER_ROWS = '@gateway_earlier';
export const DECLARE_ROWS = `declare ${ROWS} bigint, ${EARLIER_ROWS} bigint, @gateway_one int; `;

/** Dynamic SQL can read it too. */
export function readsRowCount({ code }: Statement): boolean {
  return code.some(({ text }) => /@@rowcount|rowcount_big/i.test(text));
}

/** Whether the script could read the row count that the statement at `at` leaves. */
export function isCountRead(statements: readonly Statement[], at: number): boolean {
  const next = statements[at + 1];
  const start =
    statements[at]?.derived?.role === 'total' && statements[at - 1]?.derived?.role === 'page'
      ? at - 1
      : at;
  if (takesBody(statements[start - 1])) return statements.some(readsRowCount);
  const replacesIt = !next || /^(select|insert|update|delete|merge)$/.test(next.verb);
  return replacesIt ? next !== undefined && readsRowCount(next) : statements.some(readsRowCount);
}

/**
 * Nothing assigns to `@@rowcount`, so this reads as many of 2^32 made-up rows. That takes far less
 * than the statement took whose count it was.
 */
export function restoreRowCount(variable: string): string {
  const square = (name: string, from: string): string =>
    `${name} (n) as (select 0 from ${from} a, ${from} b, ${from} c, ${from} d)`;
  const tables = [
    'gateway_2 (n) as (select 0 union all select 0)',
    square('gateway_16', 'gateway_2'),
    square('gateway_64k', 'gateway_16'),
  ];
  return `with ${tables.join(', ')} select top (${variable}) @gateway_one = 1 from gateway_64k a, gateway_64k b;`;
}

// SQL that counts a step's rows inside the batch, so that the commit need not wait for the gateway.

export const SETS = '@gateway_sets';
export const MISFITS = '@gateway_misfits';
export const CHANGES = '@gateway_changes';
export const COUNTERS = [SETS, MISFITS, CHANGES];

/** What is counted in a step. */
export interface Counting {
  /** Its result sets, and whether their rows are too few or too many. */
  readonly sets: boolean;
  /** The rows that its last DML changed, where `@@rowcount` after the step would not tell. */
  readonly changes: boolean;
}

export const hasRows = (statement: Statement): boolean => returnsRows(statement, mssql.syntax);

/** Whether SQL can count the step's result sets and their rows. */
export function isCountable({ statements }: Step, { babelfish }: Setting): boolean {
  // `for json` counts the rows that went into its text, and Babelfish counts none for `output`.
  const miscounts = (each: Statement): boolean =>
    hasRows(each) &&
    (/^(json|xml)$/.test(forClause(each) ?? '') || (babelfish && changesRows(each)));
  return !statements.some((each) => isOpaque(each) || miscounts(each));
}

/** Whether the step's results could break its contract in a way that counting would find. */
function mayMisfit({ expected, statements }: Step): boolean {
  if (!expected) return false;
  const isFixed =
    !statements.some(branches) && statements.filter(hasRows).length === expected.length;
  return !isFixed || expected.some(({ needsRow, rows }) => needsRow || rows === 'one');
}

export function countingFor(step: Step, setting: Setting): Counting {
  const { statements, showsChanges } = step;
  const sets = setting.inTransaction && isCountable(step, setting) && mayMisfit(step);
  const last = statements.at(-1) as Statement;
  const isStraight = !statements.some(branches) && !hasOwnTransaction(statements);
  const endsInChange = isOpaque(last)
    ? !hasOwnTransaction(statements)
    : changesRows(last) && !(sets && hasRows(last)) && isStraight;
  return { sets, changes: showsChanges && (!endsInChange || step.feeds.length > 0) };
}

/** What is to be noted of a statement whose row count is in `ROWS`, or nothing. */
export function countingSql(
  statement: Statement,
  { expected = [], statements }: Step,
  counting: Counting,
): string[] {
  const faults = expected.flatMap(({ needsRow, rows }, at) => {
    const test = needsRow ? (rows === 'one' ? '<> 1' : '= 0') : rows === 'one' && '> 1';
    return test ? [`${SETS} = ${at + 1} and ${ROWS} ${test}`] : [];
  });
  // Where the last statement is a call, its count is the step's.
  const isChange =
    changesRows(statement) || (isOpaque(statement) && statement === statements.at(-1));
  const sql = counting.changes && isChange ? [`set ${CHANGES} = ${ROWS};`] : [];
  if (counting.sets && hasRows(statement)) {
    sql.push(`set ${SETS} = ${SETS} + 1;`);
    const isTotal = statement.derived?.role === 'total';
    if (faults.length > 0 && !isTotal) sql.push(`if ${faults.join(' or ')} set ${MISFITS} = 1;`);
  }
  return sql;
}

/** The condition under which a step that has ended did not keep its contract. */
export function misfitSql({ expected = [], earlyEnds }: Step): string {
  const fitting = earlyEnds.filter((end) => !expected.slice(end).some(({ needsRow }) => needsRow));
  const counts = [...fitting, expected.length].map((count) => `${SETS} <> ${count}`);
  return `${counts.join(' and ')} or ${MISFITS} > 0`;
}
