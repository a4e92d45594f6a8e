// One step within a batch that marks the end of each: its call or its statements, and its checks.
import { changesRows } from '../../../sql/effects.js';
import { hasOwnTransaction } from '../../../sql/transactions.js';
import type { ScalarType, SqlType } from '../../../sql/types.js';
import type { Batch, Binding, Step } from '../../contract.js';
import { runsForEach } from '../../links.js';
import { bodySql, rowsParameter, type Additions } from './body.js';
import { CHANGES, COUNTERS, countingFor, misfitSql } from './counting.js';
import { literal, mssql } from './dialect.js';
import { conversion } from './passed-values.js';
import { forEach, linkVariable, type Source } from './passing.js';
import { DEPTH, type Setting } from './setting.js';
import { callsOut } from './statement.js';
import { LOST, type OwnTransaction } from './transactions.js';
import { declaration, needsCast } from './types.js';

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
