import { countLineBreaks } from '../../../sql/lexer.js';
import { SourceError } from '../../../sql/tokens.js';
import { hasOwnTransaction } from '../../../sql/transactions.js';
import type { ScalarType, SqlType } from '../../../sql/types.js';
import type { Batch, Binding, Step } from '../../database.js';
import { runsForEach } from '../../links.js';
import { slotTypes } from '../../value-checks.js';
import { bodySql, rowsParameter } from './body.js';
import { CHANGES, COUNTERS, countingFor, hasRows, isCountable, misfitSql } from './counting.js';
import { literal, mssql } from './dialect.js';
import { conversion } from './passed-values.js';
import { forEach, linkVariable, passingVariables, Source } from './passing.js';
import { DEPTH, type Setting } from './setting.js';
import { callsOut, isPlain, statementSql } from './statement.js';
import { beginsFirst, beginSql, LOST, OwnTransaction } from './transactions.js';
import { declaration, needsCast } from './types.js';

/** The first column of the one-row result set that ends each nested step. */
export const END_OF_STEP = 'gateway_end_of_step';
/** Milliseconds until the deadline, and whether to commit. */
export const BUDGET = 'gateway_budget';
export const COMMITS = 'gateway_commits';
/** Starts the parameter of each value in the session context. */
export const CONTEXT = 'gateway_context_';
/** The errors that the batch throws itself. */
export const MISFIT = 'gateway: a part did not return what it declares';
export const TOO_LATE = 'gateway: the deadline passed before the commit';
export const UNBALANCED =
  'gateway: a part ended a transaction that it did not begin, or left one open';

const MAX_PARAMETERS = 2090;

export interface BatchSql {
  readonly sql: string;
  /**
   * For a batch whose steps share one scope: each step's first line in it, and how many result
   * sets it has. Otherwise each step is nested and ends with `END_OF_STEP`.
   */
  readonly inline?: readonly { readonly line: number; readonly sets: number }[];
  /** The commit waits for a second trip, because only the gateway can tell whether a row came. */
  readonly reviews: boolean;
  /** A script may undo the transaction and start it anew, so a rollback is not yet the outcome. */
  readonly mayRestart?: boolean;
}

export function valueSql(slot: number, type: SqlType): string {
  return needsCast(type) ? `cast(@p${slot} as ${declaration(type)})` : `@p${slot}`;
}

/** Every batch sets every name, to NULL if need be, so nothing is left from the request before. */
function contextSql({ context }: Batch): string {
  if (context.length === 0) return '';
  // Straight from a parameter, Babelfish keeps the value as a `varchar`.
  const variable = `@${CONTEXT}value`;
  const calls = context.map(
    (name, at) =>
      `set ${variable} = @${CONTEXT}${at}; exec sys.sp_set_session_context ${literal(name)}, ${variable}; `,
  );
  return `declare ${variable} nvarchar(4000); ${calls.join('')}`;
}

function inlineSql(batch: Batch, setting: Setting): BatchSql {
  const { steps } = batch;
  let sql = contextSql(batch);
  const inline = steps.map((step) => {
    const line = countLineBreaks(sql) + 1;
    for (const statement of step.statements) {
      const refer = (_: unknown, binding: Binding): string =>
        binding.kind === 'value' ? valueSql(binding.slot, binding.type) : '';
      sql += statementSql(statement, step, setting, refer) + (statement.terminator || ';');
    }
    sql += '\n';
    return { line, sets: step.statements.filter(hasRows).length };
  });
  return { sql, inline, reviews: false };
}

function outerVariable(binding: Binding): string {
  if (binding.kind === 'output') return `@o${binding.step}_${binding.index}`;
  if (binding.kind === 'link') return linkVariable(binding.link);
  return `@${needsCast(binding.type) ? 'v' : 'p'}${binding.slot}`;
}

/** After a cast of the session context, Babelfish reads the rest of the batch as PostgreSQL. */
const BACK_TO_TSQL = `if set_config('babelfishpg_tsql.sql_dialect', 'tsql', true) is null return;`;

function readsContext({ statements }: Step): boolean {
  return statements.some(({ code }) => code.some(({ key }) => key === 'session_context'));
}

/** Outside the gateway's transaction, a script's own needs no rewriting. */
export function ownTransaction(
  { steps }: Batch,
  index: number,
  setting: Setting,
): OwnTransaction | undefined {
  const { statements } = steps[index] as Step;
  if (!setting.inTransaction || !hasOwnTransaction(statements)) return undefined;
  const isFirstChange =
    !steps.slice(0, index).some(({ writes }) => writes) && beginsFirst(statements);
  return new OwnTransaction(statements, isFirstChange, setting);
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
function nestedStep(
  batch: Batch,
  index: number,
  setting: Setting,
  transaction?: OwnTransaction,
  source?: Source,
): string[] {
  const step = batch.steps[index] as Step;
  const counting = countingFor(step, setting);
  const parameters = [...step.bindings].map(([variable, binding]) => {
    const output = binding.kind === 'output' && binding.step === index ? ' output' : '';
    const name = binding.type.kind === 'rows' ? rowsParameter(variable) : variable;
    return [`${name} ${declaration(binding.type)}${output}`, outerVariable(binding) + output];
  });
  const counters = counting.sets || counting.changes ? COUNTERS : [];
  parameters.push(...counters.map((name) => [`${name} bigint output`, `${name} output`]));
  for (const [name, type] of source?.variables ?? [])
    parameters.push([`${name} ${type} output`, `${name} output`]);
  if (transaction?.mayLoseWork)
    parameters.push([`${LOST} nvarchar(2048) output`, `${LOST} output`]);
  const signature =
    parameters.length > 0 ? [literal(parameters.map(([declared]) => declared).join(', '))] : [];
  const call = [
    literal(bodySql(step, setting, { counting, transaction, kept: source?.kept })),
    ...signature,
    ...parameters.map(([, given]) => given),
  ];

  const changes = counting.changes ? CHANGES : 'rowcount_big()';
  const outputs = step.outputs.map(({ name }, at) => `, @o${index}_${at} as ${mssql.quote(name)}`);
  const mayUnbalance = callsOut(step) || hasOwnTransaction(step.statements);
  const depth = setting.inTransaction ? DEPTH : 0;
  const lines = (...given: (string | false | undefined)[]): string[] =>
    given.filter((line) => typeof line === 'string');
  const run = lines(
    counters.length > 0 && `select ${counters.map((name) => `${name} = 0`).join(', ')};`,
    `exec sp_executesql ${call.join(', ')};`,
    setting.babelfish && readsContext(step) && BACK_TO_TSQL,
    // Before the step's end, so that the error is the step's.
    transaction?.mayLoseWork && `if ${LOST} is not null throw 50000, ${LOST}, 1;`,
  );
  const end = `select ${changes} as ${END_OF_STEP}${outputs.join('')};`;
  const checks = lines(
    counting.sets && `if ${misfitSql(step)} throw 50000, '${MISFIT}', 1;`,
    mayUnbalance && `if @@trancount <> ${depth} throw 50000, '${UNBALANCED}', 1;`,
  );
  return [
    ...outputChecks(batch, index, setting),
    ...(runsForEach(step)
      ? [...forEach(step, [...run, ...checks], setting), end]
      : [...run, end, ...checks]),
    ...(source?.ending(MISFIT) ?? []),
  ];
}

function nestedSql(batch: Batch, setting: Setting): BatchSql {
  const { steps } = batch;
  const { inTransaction } = setting;
  const isOwn = inTransaction && !setting.isHeld;
  const lacksCount = (step: Step): boolean | undefined =>
    !isCountable(step, setting) && step.expected?.some(({ needsRow }) => needsRow);
  const reviews = isOwn && (batch.mayFailLate || steps.some(lacksCount));
  const transactions = steps.map((_, index) => ownTransaction(batch, index, setting));
  const sources = steps.map((step) =>
    step.feeds.length > 0 ? new Source(batch, step, setting) : undefined,
  );
  const variables = [
    ...passingVariables(batch, sources),
    ...[...slotTypes(batch)].flatMap(([slot, type]) =>
      needsCast(type) ? [`@v${slot} ${declaration(type)} = ${valueSql(slot, type)}`] : [],
    ),
    ...steps.flatMap(({ outputs }, step) =>
      outputs.map(({ type }, at) => `@o${step}_${at} ${declaration(type)}`),
    ),
    ...(inTransaction || steps.some(({ showsChanges }) => showsChanges)
      ? COUNTERS.map((name) => `${name} bigint`)
      : []),
    ...(transactions.some((own) => own?.mayLoseWork) ? [`${LOST} nvarchar(2048)`] : []),
    ...(isOwn && !reviews
      ? [`@gateway_deadline datetime2 = dateadd(millisecond, @${BUDGET}, sysutcdatetime())`]
      : []),
  ];
  const lines = [
    `begin try ${contextSql(batch)}`.trim(),
    ...(isOwn ? [beginSql(setting)] : []),
    ...(variables.length > 0 ? [`declare ${variables.join(', ')};`] : []),
    ...steps.flatMap((_, index) =>
      nestedStep(batch, index, setting, transactions[index], sources[index]),
    ),
    ...(isOwn && !reviews ? ENDING : []),
    'end try',
    'begin catch',
    'if @@trancount > 0 rollback;',
    'throw;',
    'end catch',
  ];
  return { sql: lines.join('\n'), reviews, mayRestart: transactions.some((own) => own?.rollsBack) };
}

const ENDING = [
  // A cancel can be lost on the way, and the caller has been told of the deadline by now.
  `if sysutcdatetime() > @gateway_deadline throw 50000, '${TOO_LATE}', 1;`,
  `if @${COMMITS} = 1 begin commit; commit; end else rollback;`,
];

export function batchSql(batch: Batch, setting: Setting): BatchSql {
  const types = slotTypes(batch);
  for (const type of types.values()) declaration(type);
  if (types.size + batch.context.length > MAX_PARAMETERS) {
    throw new SourceError(`SQL Server takes at most ${MAX_PARAMETERS} parameters in one request.`);
  }
  return !setting.inTransaction &&
    batch.steps.every(isPlain) &&
    batch.steps.every(({ feeds }) => feeds.length === 0)
    ? inlineSql(batch, setting)
    : nestedSql(batch, setting);
}
