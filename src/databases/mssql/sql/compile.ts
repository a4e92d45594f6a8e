import { isOpaque } from '../../../sql/effects.js';
import { countLineBreaks } from '../../../sql/lexer.js';
import { SourceError } from '../../../sql/tokens.js';
import type { SqlType } from '../../../sql/types.js';
import type { Batch, Binding, Step } from '../../database.js';
import { slotTypes } from '../../value-checks.js';
import { bodySql, isPlain, rowsParameter, statementSql } from './body.js';
import { CHANGES, COUNTERS, countingFor, hasRows, isCountable, MISFITS, SETS } from './counting.js';
import { literal, mssql } from './dialect.js';
import { declaration, needsCast } from './types.js';

/** The first column of the one-row result set that ends each nested step. */
export const END_OF_STEP = 'gateway_end_of_step';
/** Milliseconds until the deadline, and whether to commit. */
export const BUDGET = 'gateway_budget';
export const COMMITS = 'gateway_commits';
/** The errors that the batch throws itself. */
export const MISFIT = 'gateway: a part did not return what it declares';
export const TOO_LATE = 'gateway: the deadline passed before the commit';
export const UNBALANCED =
  'gateway: a procedure ended a transaction that it did not begin, or left one open';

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
}

export function valueSql(slot: number, type: SqlType): string {
  return needsCast(type) ? `cast(@p${slot} as ${declaration(type)})` : `@p${slot}`;
}

function inlineSql({ steps }: Batch): BatchSql {
  let sql = '';
  const inline = steps.map((step) => {
    const line = countLineBreaks(sql) + 1;
    for (const statement of step.statements) {
      const refer = (_: unknown, binding: Binding): string =>
        binding.kind === 'value' ? valueSql(binding.slot, binding.type) : '';
      sql += statementSql(statement, step, refer) + (statement.terminator || ';');
    }
    sql += '\n';
    return { line, sets: step.statements.filter(hasRows).length };
  });
  return { sql, inline, reviews: false };
}

function outerVariable(binding: Binding): string {
  if (binding.kind === 'output') return `@o${binding.step}_${binding.index}`;
  return `@${needsCast(binding.type) ? 'v' : 'p'}${binding.slot}`;
}

/** A scope of its own keeps a step's variables, temp tables and `return` from the other steps. */
function nestedStep(step: Step, index: number, writes: boolean, countable: boolean): string[] {
  const counting = countingFor(step, writes && countable);
  const parameters = [...step.bindings].map(([variable, binding]) => {
    const output = binding.kind === 'output' && binding.step === index ? ' output' : '';
    const name = binding.type.kind === 'rows' ? rowsParameter(variable) : variable;
    return [`${name} ${declaration(binding.type)}${output}`, outerVariable(binding) + output];
  });
  const counters = counting.sets || counting.changes ? COUNTERS : [];
  parameters.push(...counters.map((name) => [`${name} int output`, `${name} output`]));
  const signature =
    parameters.length > 0 ? [literal(parameters.map(([declared]) => declared).join(', '))] : [];
  const call = [
    literal(bodySql(step, counting)),
    ...signature,
    ...parameters.map(([, given]) => given),
  ];

  const changes = counting.changes ? CHANGES : '@@rowcount';
  const outputs = step.outputs.map(({ name }, at) => `, @o${index}_${at} as ${mssql.quote(name)}`);
  const mayUnbalance = step.statements.some(isOpaque);
  return [
    ...(counters.length > 0 ? [`select ${SETS} = 0, ${MISFITS} = 0, ${CHANGES} = 0;`] : []),
    `exec sp_executesql ${call.join(', ')};`,
    `select ${changes} as ${END_OF_STEP}${outputs.join('')};`,
    ...(counting.sets
      ? [`if ${SETS} <> ${step.expected?.length} or ${MISFITS} > 0 throw 50000, '${MISFIT}', 1;`]
      : []),
    ...(mayUnbalance
      ? [`if @@trancount <> ${writes ? 2 : 0} throw 50000, '${UNBALANCED}', 1;`]
      : []),
  ];
}

function nestedSql(batch: Batch, writes: boolean, countsOutput: boolean): BatchSql {
  const { steps } = batch;
  const reviews =
    writes &&
    (batch.mayFailLate ||
      steps.some(
        (step) =>
          !isCountable(step, countsOutput) && step.expected?.some(({ needsRow }) => needsRow),
      ));
  const variables = [
    ...[...slotTypes(batch)].flatMap(([slot, type]) =>
      needsCast(type) ? [`@v${slot} ${declaration(type)} = ${valueSql(slot, type)}`] : [],
    ),
    ...steps.flatMap(({ outputs }, step) =>
      outputs.map(({ type }, at) => `@o${step}_${at} ${declaration(type)}`),
    ),
    ...(writes || steps.some(({ showsChanges }) => showsChanges)
      ? COUNTERS.map((name) => `${name} int`)
      : []),
    ...(writes ? ['@gateway_start datetime2 = sysutcdatetime()'] : []),
  ];
  const lines = [
    'begin try',
    // Twice, so that a stray commit in a procedure does not make anything permanent.
    ...(writes ? ['begin transaction; begin transaction;'] : []),
    ...(variables.length > 0 ? [`declare ${variables.join(', ')};`] : []),
    ...steps.flatMap((step, index) =>
      nestedStep(step, index, writes, isCountable(step, countsOutput)),
    ),
    ...(writes && !reviews ? ENDING : []),
    'end try',
    'begin catch',
    'if @@trancount > 0 rollback;',
    'throw;',
    'end catch',
  ];
  return { sql: lines.join('\n'), reviews };
}

const ENDING = [
  // A cancel can be lost on the way, and the caller has been told of the deadline by now.
  `if datediff(millisecond, @gateway_start, sysutcdatetime()) > @${BUDGET} throw 50000, '${TOO_LATE}', 1;`,
  `if @${COMMITS} = 1 begin commit; commit; end else rollback;`,
];

/**
 * `writes` puts the batch in a transaction, which a trial run needs even if it claims only to read.
 * `countsOutput` is false for Babelfish, where `@@rowcount` is 0 after an `output` clause.
 */
export function batchSql(batch: Batch, writes: boolean, countsOutput = true): BatchSql {
  const types = slotTypes(batch);
  for (const type of types.values()) declaration(type);
  if (types.size > MAX_PARAMETERS) {
    throw new SourceError(`SQL Server takes at most ${MAX_PARAMETERS} parameters in one request.`);
  }
  return !writes && batch.steps.every(isPlain)
    ? inlineSql(batch)
    : nestedSql(batch, writes, countsOutput);
}
