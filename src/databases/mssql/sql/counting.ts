// SQL that counts a step's rows inside the batch, so that the commit need not wait for the gateway.
import { branches, changesRows, isOpaque, returnsRows } from '../../../sql/effects.js';
import { toStatement, type Statement } from '../../../sql/statements.js';
import type { Step } from '../../database.js';
import { mssql } from './dialect.js';

export const SETS = '@gateway_sets';
export const MISFITS = '@gateway_misfits';
export const CHANGES = '@gateway_changes';
const ROWS = '@gateway_rows';
export const COUNTERS = [SETS, MISFITS, CHANGES, ROWS];

/** What is counted in a step. */
export interface Counting {
  /** Its result sets, and whether their rows are too few or too many. */
  readonly sets: boolean;
  /** The rows that its last DML changed, where `@@rowcount` after the step would not tell. */
  readonly changes: boolean;
}

export const hasRows = (statement: Statement): boolean => returnsRows(statement, mssql.syntax);
export const readsRowCount = ({ code }: Statement): boolean =>
  code.some(({ key }) => key === '@@rowcount');

/** The place of the statement whose `@@rowcount` the one at `at` sees. A bare `declare` leaves it alone. */
function rowCountSource(statements: readonly Statement[], at: number): number {
  const keepsCount = ({ verb, code }: Statement): boolean =>
    verb === 'declare' && !code.some(({ key }) => key === '=');
  return statements.slice(0, at).findLastIndex((statement) => !keepsCount(statement));
}

/** Counting hides `@@rowcount` from the script. A copy stands in, unless the counted statement may not have run. */
function canCount(
  statements: readonly Statement[],
  isCounted: (statement: Statement) => boolean,
): boolean {
  return statements.every((statement, at) => {
    const source = readsRowCount(statement) ? rowCountSource(statements, at) : -1;
    const [counted, before] = [statements[source], statements[source - 1]];
    return !counted || !isCounted(counted) || !/^(if|else|while)$/.test(before?.verb ?? '');
  });
}

/** Whether SQL can count the step's result sets and their rows. Inside a procedure it cannot. */
export function isCountable({ statements }: Step, countsOutput: boolean): boolean {
  if (!countsOutput && statements.some((each) => changesRows(each) && hasRows(each))) return false;
  return !statements.some(isOpaque) && canCount(statements, hasRows);
}

/** Whether the step's results could break its contract in a way that counting would find. */
function mayMisfit({ expected, statements }: Step): boolean {
  if (!expected) return false;
  const isFixed =
    !statements.some(branches) && statements.filter(hasRows).length === expected.length;
  return !isFixed || expected.some(({ needsRow, rows }) => needsRow || rows === 'one');
}

export function countingFor(step: Step, checksSets: boolean): Counting {
  const { statements, showsChanges } = step;
  const sets = checksSets && mayMisfit(step);
  const last = statements.at(-1) as Statement;
  const endsInChange = isOpaque(last) || (changesRows(last) && !(sets && hasRows(last)));
  return { sets, changes: showsChanges && !endsInChange && canCount(statements, changesRows) };
}

/** The SQL to run just after a statement, or nothing. */
export function countingSql(
  statement: Statement,
  { expected = [] }: Step,
  counting: Counting,
): string {
  const faults = expected.flatMap(({ needsRow, rows }, at) => {
    const test = needsRow ? (rows === 'one' ? '<> 1' : '= 0') : rows === 'one' && '> 1';
    return test ? [`${SETS} = ${at + 1} and ${ROWS} ${test}`] : [];
  });
  const sql = counting.changes && changesRows(statement) ? [`set ${CHANGES} = ${ROWS};`] : [];
  if (counting.sets && hasRows(statement)) {
    sql.push(`set ${SETS} = ${SETS} + 1;`);
    if (faults.length > 0) sql.push(`if ${faults.join(' or ')} set ${MISFITS} = 1;`);
  }
  return sql.length > 0 ? `set ${ROWS} = @@rowcount; ${sql.join(' ')}` : '';
}

/** The statement at `at`, reading the copy of `@@rowcount` if counting has overwritten that. */
export function withRowCount(step: Step, at: number, counting: Counting): Statement {
  const statement = step.statements[at] as Statement;
  const source = readsRowCount(statement)
    ? step.statements[rowCountSource(step.statements, at)]
    : undefined;
  if (!source || !countingSql(source, step, counting)) return statement;
  const tokens = statement.tokens.map((token) =>
    token.key === '@@rowcount' ? { ...token, text: ROWS } : token,
  );
  return toStatement(tokens, statement.terminator);
}
