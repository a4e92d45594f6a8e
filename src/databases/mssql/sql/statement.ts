import { branches, changesRows, isOpaque } from '../../../sql/effects.js';
import type { Token } from '../../../sql/lexer.js';
import type { Statement } from '../../../sql/statements.js';
import { controlOf } from '../../../sql/transactions.js';
import { listSubquery, substitute } from '../../../sql/variables.js';
import type { Binding, Step } from '../../database.js';
import { hasRows } from './counting.js';
import { mssql } from './dialect.js';
import { selectFromJson } from './openjson.js';
import { readsRowCount } from './row-count.js';
import type { Setting } from './setting.js';

/** Where T-SQL takes a variable but no expression, or names one within a string. */
const NEEDS_VARIABLE =
  /^(contains(table)?|freetext(table)?|semantic\w+table|system_time|string_agg|nodes|optimize|open(xml|rowset|datasource)|changetable|change_tracking_context|predict|vector_search|ai_generate_\w+|tablesample)$|sql:variable/i;

/** The statement with each parameter replaced by what `refer` gives for it. */
export function statementSql(
  statement: Statement,
  step: Step,
  setting: Setting,
  refer: (variable: Token, binding: Binding) => string,
): string {
  return substitute(statement, mssql.syntax, (variable, position) => {
    const binding = step.bindings.get(variable.key);
    if (!binding) return undefined;
    const reference = refer(variable, binding);
    // `isnull` converts its second value to the type of its first, unless that is the bare word.
    const { code } = statement;
    const isNull = binding.type.kind === 'text' && binding.type.isNull;
    if (isNull && code[code.indexOf(variable) - 2]?.key === 'isnull') return 'null';
    if (binding.type.kind !== 'list') return reference;
    const items = selectFromJson(binding.type, reference, setting, binding.kind === 'link');
    return listSubquery(position, items) ?? reference;
  });
}

/** As a table, as the owner of a method, or after a `top` with no brackets. */
function standsAsVariable({ code }: Statement): boolean {
  return code.some(
    ({ kind }, at) =>
      kind === 'variable' &&
      (/^(top|from|join|apply)$/.test(code[at - 1]?.key ?? '') || code[at + 1]?.key === '.'),
  );
}

/** Only selects, each with one result set: such a step can share a scope with others like it. */
export function isPlain({ statements, bindings }: Step): boolean {
  const isSelect = (each: Statement): boolean =>
    each.verb === 'select' &&
    hasRows(each) &&
    !readsRowCount(each) &&
    !standsAsVariable(each) &&
    !each.code.some(({ text }) => NEEDS_VARIABLE.test(text));
  return (
    statements.every(isSelect) &&
    [...bindings.values()].every((b) => b.kind !== 'output' && b.type.kind !== 'rows')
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
      !(isContained(each) || changesRows(each) || branches(each) || controlOf(each)) ||
      each.code.some(({ key }) => /^(exec|execute|cursor|##.*)$/.test(key)),
  );
}

/** Whether the step runs T-SQL that the gateway cannot see. */
export function callsOut({ statements }: Step): boolean {
  return statements.some(
    (each) => isOpaque(each) || each.code.some(({ key }) => /^exec(ute)?$/.test(key)),
  );
}
