// The T-SQL of one step.
import { branches, changesRows } from '../../../sql/effects.js';
import type { Token } from '../../../sql/lexer.js';
import type { Statement } from '../../../sql/statements.js';
import type { RowsType } from '../../../sql/types.js';
import { listSubquery, substitute } from '../../../sql/variables.js';
import type { Binding, Step } from '../../database.js';
import { countingSql, hasRows, readsRowCount, withRowCount, type Counting } from './counting.js';
import { mssql } from './dialect.js';
import { selectFromJson } from './openjson.js';
import { declaration } from './types.js';

/** Where T-SQL takes a variable but no expression, or names one within a string. */
const NEEDS_VARIABLE =
  /^(contains(table)?|freetext(table)?|system_time|string_agg|nodes|optimize|openxml)$|sql:variable/i;

/** The statement with each parameter replaced by what `refer` gives for it. */
export function statementSql(
  statement: Statement,
  step: Step,
  refer: (variable: Token, binding: Binding) => string,
): string {
  return substitute(statement, mssql.syntax, (variable, position) => {
    const binding = step.bindings.get(variable.key);
    if (!binding) return undefined;
    const reference = refer(variable, binding);
    if (binding.type.kind !== 'list') return reference;
    return listSubquery(position, selectFromJson(binding.type, reference)) ?? reference;
  });
}

/** Only selects, each with one result set: such a step can share a scope with others like it. */
export function isPlain({ statements, bindings }: Step): boolean {
  const isSelect = (each: Statement): boolean =>
    each.verb === 'select' &&
    hasRows(each) &&
    !readsRowCount(each) &&
    !each.code.some(({ text }) => NEEDS_VARIABLE.test(text));
  return (
    statements.every(isSelect) &&
    [...bindings.values()].every((b) => b.kind === 'value' && b.type.kind !== 'rows')
  );
}

/** Whether the step could leave something behind in the session, such as its context or a cursor. */
export function touchesSession({ statements }: Step): boolean {
  const isContained = ({ verb, code }: Statement): boolean =>
    verb === 'set'
      ? /^(@|nocount$)/.test(code[1]?.key ?? '')
      : /^(select|declare|create|drop|print|throw|raiserror|end|waitfor)$/.test(verb);
  return statements.some(
    (each) =>
      !(isContained(each) || changesRows(each) || branches(each)) ||
      each.code.some(({ key }) => /^(exec|execute|cursor|##.*)$/.test(key)),
  );
}

export function rowsParameter(variable: string): string {
  return `@gateway_json_${variable.slice(1)}`;
}

function tableVariable(variable: string, type: RowsType): string {
  const columns = type.columns.map(
    (column) => `${mssql.quote(column.name)} ${declaration(column.type)}`,
  );
  const rows = selectFromJson(type, rowsParameter(variable));
  return `declare ${variable} table (${columns.join(', ')}); insert into ${variable} ${rows}; `;
}

/** The step as a batch of its own. Nothing that is added takes a line, so line numbers hold. */
export function bodySql(step: Step, counting: Counting = { sets: false, changes: false }): string {
  const tables = [...step.bindings].map(([variable, { type }]) =>
    type.kind === 'rows' ? tableVariable(variable, type) : '',
  );
  const statements = step.statements.map((_, at) => {
    const statement = withRowCount(step, at, counting);
    // One spelling for each parameter, since a server's collation may tell cases apart.
    const sql = statementSql(statement, step, (variable) => variable.key);
    const next = step.statements[at + 1];
    const end = statement.terminator || (needsSemicolon(statement, next) ? ';' : '');
    const count = countingSql(statement, step, counting);
    if (!count) return sql + end;
    // A block keeps the statement and its count together under an `if`.
    const closing = next?.verb === 'else' ? 'end' : 'end;';
    return ` begin ${sql}${end || ';'} ${count} ${closing} `;
  });
  return tables.join('') + statements.join('');
}

/** T-SQL insists on one after `merge` and before `with`, where the other databases do not. */
function needsSemicolon(statement: Statement, next: Statement | undefined): boolean {
  return statement.verb === 'merge' || (next?.code[0]?.key === 'with' && !branches(statement));
}
