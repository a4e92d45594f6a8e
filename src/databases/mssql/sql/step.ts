// The T-SQL of one step. Nothing that is added takes a line, so line numbers hold.
import { definesRoutine } from '../../../sql/boundaries.js';
import { branches, changesRows, takesBody } from '../../../sql/effects.js';
import { respelled, type Statement } from '../../../sql/statements.js';
import { controlOf, hasOwnTransaction } from '../../../sql/transactions.js';
import type { RowsType, ScalarType, SqlType } from '../../../sql/types.js';
import type { Batch, Binding, Step } from '../../contract.js';
import { runsForEach } from '../../links.js';
import type { Setting } from './compile.js';
import { conversion, selectFromJson } from './conversions.js';
import { literal, mssql } from './dialect.js';
import { forEach, linkVariable, type Kept, type Source } from './passing.js';
import {
  CHANGES,
  COUNTERS,
  countingFor,
  countingSql,
  DECLARE_ROWS,
  EARLIER_ROWS,
  isCountRead,
  misfitSql,
  readsRowCount,
  restoreRowCount,
  ROWS,
  type Counting,
} from './row-counts.js';
import { callsOut, isPlain, statementSql } from './statement.js';
import { DEPTH, LOST, seeingOwnTransaction, type OwnTransaction } from './transactions.js';
import { declaration, needsCast } from './types.js';

/** What a step's statements are given beyond their parameters. */
export interface Additions {
  readonly counting?: Counting;
  readonly transaction?: OwnTransaction;
  readonly kept?: ReadonlyMap<Statement, Kept>;
  /** For a step that shares the batch's scope: what stands for each parameter there. */
  readonly outer?: (binding: Binding) => string;
}

export function rowsParameter(variable: string): string {
  return `@gateway_json_${variable.slice(1)}`;
}

function tableVariable(variable: string, type: RowsType, setting: Setting): string {
  const columns = type.columns.map(
    (column) => `${mssql.quote(column.name)} ${declaration(column.type)}`,
  );
  const rows = selectFromJson(type, rowsParameter(variable), setting);
  return `declare ${variable} table (${columns.join(', ')}); insert into ${variable} ${rows}; `;
}

/** T-SQL insists on one after `merge` and before `with`, where the other databases do not. */
function needsSemicolon(statement: Statement, next: Statement | undefined): boolean {
  const isLabel = statement.code.at(-1)?.key === ':';
  return (
    statement.verb === 'merge' ||
    (next?.code[0]?.key === 'with' && !branches(statement) && !isLabel)
  );
}

class Body {
  private usesRows = false;

  constructor(
    private readonly step: Step,
    private readonly setting: Setting,
    private readonly additions: Additions,
  ) {}

  sql(): string {
    const { step, setting, additions } = this;
    const tables = [...step.bindings].map(([variable, { type }]) =>
      type.kind === 'rows' ? tableVariable(variable, type, setting) : '',
    );
    const statements = step.statements.map((_, at) => this.place(at)).join('');
    const declarations =
      (this.usesRows && !additions.outer ? DECLARE_ROWS : '') +
      (additions.transaction?.declarations ?? '');
    const kept = [...(additions.kept?.values() ?? [])].map((each) => each.declarations);
    return declarations + kept.join('') + tables.join('') + statements;
  }

  /** The statement at `at`, with all that stands for it or follows from it. */
  private place(at: number): string {
    const { statements } = this.step;
    const statement = statements[at] as Statement;
    const role = statement.derived?.role;
    if (role === 'total' && statements[at - 1]?.derived?.role === 'page') return '';
    const next = statements[at + (role === 'page' ? 2 : 1)];
    const own = this.additions.kept?.get(statement)?.statements ?? [statement];
    const sql = own.map((each) => this.text(each)).join('; ');
    const several = this.expanded(at, `${sql}${statement.terminator || ';'}`);
    const mustEnd = this.additions.outer !== undefined || needsSemicolon(statement, next);
    if (several === undefined) return sql + (statement.terminator || (mustEnd ? ';' : ''));
    if (!takesBody(statements[at - 1]) && statements[at - 1]?.code.at(-1)?.key !== ':')
      return ` ${several} `;
    return ` begin ${several} ${next?.verb === 'else' ? 'end' : 'end;'} `;
  }

  private expanded(at: number, sql: string): string | undefined {
    const { statements } = this.step;
    const statement = statements[at] as Statement;
    // It must be alone in its batch, with no option before it and no parameter.
    if (definesRoutine(statement.code)) return `exec (${literal(this.text(statement))});`;
    const control = controlOf(statement);
    if (control) return this.additions.transaction?.rewrite(control, sql);
    const role = statement.derived?.role;
    if (role === 'page') return this.page(at, sql);
    if (role === 'total') return this.total(at);
    const notes = this.notes(statement, true);
    if (notes === '' && !this.additions.kept?.has(statement)) return undefined;
    return sql + notes + (notes && isCountRead(statements, at) ? ` ${restoreRowCount(ROWS)}` : '');
  }

  private page(at: number, sql: string): string {
    const statement = this.step.statements[at] as Statement;
    const rows = sql + this.notes(statement, true);
    if (!readsRowCount(statement)) return rows + this.total(at + 1);
    this.usesRows = true;
    const again = restoreRowCount(EARLIER_ROWS);
    return `set ${EARLIER_ROWS} = rowcount_big(); ${again} ${rows} ${again} ${this.total(at + 1)}`;
  }

  /** It leaves the row count that the query itself would have left. */
  private total(at: number): string {
    const { statements } = this.step;
    const statement = statements[at] as Statement;
    const notes = this.notes(statement, false);
    if (!isCountRead(statements, at)) return `${this.text(statement)};${notes}`;
    this.usesRows = true;
    const start = statement.code.findIndex(({ key, depth }) => key === 'select' && depth === 0);
    const [, count, , , , as, name] = statement.code.slice(start);
    const texts = new Map([
      [count, `${ROWS} = count`],
      [as, ''],
      [name, ''],
    ]);
    const assignment = this.text(respelled(statement, texts));
    return `${assignment}; select ${ROWS} as ${name?.text};${notes} ${restoreRowCount(ROWS)}`;
  }

  private notes(statement: Statement, needsCount: boolean): string {
    const { counting, kept } = this.additions;
    const notes = [
      ...(counting ? countingSql(statement, this.step, counting) : []),
      ...(kept?.get(statement)?.transfers ?? []),
    ];
    if (notes.length === 0) return '';
    this.usesRows ||= needsCount;
    return `${needsCount ? ` set ${ROWS} = rowcount_big();` : ''} ${notes.join(' ')}`;
  }

  private text(statement: Statement): string {
    const seen = this.additions.transaction ? seeingOwnTransaction(statement) : statement;
    return statementSql(seen, this.step, this.setting, ({ key }, binding) => {
      const { type } = binding;
      // One spelling for each parameter, since a server's collation may tell cases apart.
      const name = this.additions.outer?.(binding) ?? key;
      // Babelfish forgets the length of a `char` parameter, and then cannot return it.
      return this.setting.babelfish && type.kind === 'text' && type.padded && isPlain(this.step)
        ? `cast(${name} as ${declaration(type)})`
        : name;
    });
  }
}

export function bodySql(step: Step, setting: Setting, additions: Additions = {}): string {
  return new Body(step, setting, additions).sql();
}

// One step within a batch that marks the end of each: its call or its statements, and its checks.

/** The first column of the one-row result set that ends each step. */
export const END_OF_STEP = 'gateway_end_of_step';
/** Errors that the batch throws itself. */
export const MISFIT = 'gateway: a part did not return what it declares';
export const UNBALANCED =
  'gateway: a part ended a transaction that it did not begin, or left one open';

export function valueSql(slot: number, type: SqlType): string {
  return needsCast(type) ? `cast(@p${slot} as ${declaration(type)})` : `@p${slot}`;
}

function outerVariable(binding: Binding): string {
  if (binding.kind === 'output') return `@o${binding.step}_${binding.index}`;
  if (binding.kind === 'link') return linkVariable(binding.link);
  return `@${needsCast(binding.type) ? 'v' : 'p'}${binding.slot}`;
}

/** After a cast of the session context, Babelfish reads the rest of the batch as PostgreSQL. */
const BACK_TO_TSQL = `if set_config('babelfishpg_tsql.sql_dialect', 'tsql', true) is null return;`;

export function readsContext({ statements }: Step): boolean {
  return statements.some(({ code }) => code.some(({ key }) => key === 'session_context'));
}

/** The call would cut an earlier step's output to the parameter's type, and say nothing. */
function outputChecks({ steps }: Batch, index: number, setting: Setting): string[] {
  return [...(steps[index] as Step).bindings].flatMap(([variable, binding]) => {
    const output = binding.kind === 'output' && steps[binding.step]?.outputs[binding.index];
    if (!output || declaration(output.type) === declaration(binding.type)) return [];
    const { changes } = conversion(outerVariable(binding), binding.type as ScalarType, setting);
    const message = `gateway: the output @${output.name} does not fit ${variable}, which is ${declaration(binding.type)}`;
    return changes ? [`if ${changes} throw 50000, ${literal(message)}, 1;`] : [];
  });
}

/** A scope of its own keeps a step's variables, temp tables and `return` from the other steps. */
function nestedCall(
  step: Step,
  index: number,
  setting: Setting,
  additions: Additions,
  /** The outer variables that it fills, with their types. */
  filled: readonly (readonly [name: string, type: string])[],
): string {
  const parameters = [...step.bindings].map(([variable, binding]) => {
    const output = binding.kind === 'output' && binding.step === index ? ' output' : '';
    const name = binding.type.kind === 'rows' ? rowsParameter(variable) : variable;
    return [`${name} ${declaration(binding.type)}${output}`, outerVariable(binding) + output];
  });
  for (const [name, type] of filled) parameters.push([`${name} ${type} output`, `${name} output`]);
  const signature =
    parameters.length > 0 ? [literal(parameters.map(([declared]) => declared).join(', '))] : [];
  const call = [
    literal(bodySql(step, setting, additions)),
    ...signature,
    ...parameters.map(([, given]) => given),
  ];
  return `exec sp_executesql ${call.join(', ')};`;
}

const outer = (binding: Binding): string =>
  binding.kind === 'value' ? valueSql(binding.slot, binding.type) : outerVariable(binding);

interface Standing {
  readonly isShared: boolean;
  readonly transaction?: OwnTransaction;
  readonly source?: Source;
}

export const given = (...lines: (string | false | undefined)[]): string[] =>
  lines.filter((line) => typeof line === 'string');

/** A step's statements, and what must stand before and after them. */
export function stepSql(
  batch: Batch,
  index: number,
  setting: Setting,
  { isShared, transaction, source }: Standing,
): { before: string[]; rest: string[] } {
  const step = batch.steps[index] as Step;
  const counting = countingFor(step, setting);
  const counters = counting.sets || counting.changes ? COUNTERS : [];
  const additions = { counting, transaction, kept: source?.kept };
  const reset = given(
    counters.length > 0 && `select ${counters.map((name) => `${name} = 0`).join(', ')};`,
  );
  const run = given(
    isShared
      ? bodySql(step, setting, { ...additions, outer })
      : nestedCall(step, index, setting, additions, [
          ...counters.map((name) => [name, 'bigint'] as const),
          ...(source?.variables ?? []),
          ...(transaction?.mayLoseWork ? [[LOST, 'nvarchar(2048)'] as const] : []),
        ]),
    setting.babelfish && readsContext(step) && BACK_TO_TSQL,
    // Before the step's end, so that the error is the step's.
    transaction?.mayLoseWork && `if ${LOST} is not null throw 50000, ${LOST}, 1;`,
  );
  const changes = counting.changes ? CHANGES : 'rowcount_big()';
  const outputs = step.outputs.map(({ name }, at) => `, @o${index}_${at} as ${mssql.quote(name)}`);
  const end = `select ${changes} as ${END_OF_STEP}${outputs.join('')};`;
  // A trigger may commit. The server itself refuses that at the end of a nested call.
  const mayUnbalance = isShared
    ? step.statements.some(changesRows)
    : callsOut(step) || hasOwnTransaction(step.statements);
  const depth = setting.inTransaction ? DEPTH : 0;
  const checks = given(
    counting.sets && `if ${misfitSql(step)} throw 50000, '${MISFIT}', 1;`,
    mayUnbalance && `if @@trancount <> ${depth} throw 50000, '${UNBALANCED}', 1;`,
  );
  const before = outputChecks(batch, index, setting);
  const ending = source?.ending(MISFIT) ?? [];
  return runsForEach(step)
    ? { before, rest: [...forEach(step, [...reset, ...run, ...checks], setting), end, ...ending] }
    : { before: [...before, ...reset], rest: [...run, end, ...checks, ...ending] };
}
