import { countLineBreaks } from '../../../sql/lexer.js';
import { SourceError } from '../../../sql/tokens.js';
import { hasOwnTransaction } from '../../../sql/transactions.js';
import type { Batch, Binding, Step } from '../../contract.js';
import { runsForEach } from '../../links.js';
import { slotTypes } from '../../value-checks.js';
import { literal } from './dialect.js';
import { readsIdentity, type RowVariables } from './kept-rows.js';
import { passingVariables, Source } from './passing.js';
import { COUNTERS, DECLARE_ROWS, isCountable } from './row-counts.js';
import { isPlain, isSimple, statementSql } from './statement.js';
import { given, readsContext, stepSql, valueSql } from './step.js';
import { beginsFirst, beginSql, LOST, OwnTransaction } from './transactions.js';
import { declaration, needsCast } from './types.js';

/** Milliseconds until the deadline, and whether to commit. */
export const BUDGET = 'gateway_budget';
export const COMMITS = 'gateway_commits';
/** Starts the parameter of each value in the session context. */
export const CONTEXT = 'gateway_context_';
/** An error that the batch throws itself. */
export const TOO_LATE = 'gateway: the deadline passed before the commit';

const MAX_PARAMETERS = 2090;

export interface BatchSql {
  readonly sql: string;
  /** For a batch whose steps share one scope: each step's first line in it. */
  readonly lines?: readonly number[];
  /** Where such a batch catches its errors. */
  readonly catchLine?: number;
  /** For one of plain selects alone: how many result sets each step has. Otherwise each ends with `END_OF_STEP`. */
  readonly sets?: readonly number[];
  /** The variables that its sources keep their rows in. */
  readonly rowVariables?: RowVariables;
  /** The commit waits for a second trip, because only the gateway can tell whether a row came. */
  readonly reviews: boolean;
  /** A script may undo the transaction and start it anew, so a rollback is not yet the outcome. */
  readonly mayRestart?: boolean;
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
  const lines = steps.map((step) => {
    const line = countLineBreaks(sql) + 1;
    for (const statement of step.statements) {
      const refer = (_: unknown, binding: Binding): string =>
        binding.kind === 'value' ? valueSql(binding.slot, binding.type) : '';
      sql += statementSql(statement, step, setting, refer) + (statement.terminator || ';');
    }
    sql += '\n';
    return line;
  });
  return { sql, lines, sets: steps.map(({ statements }) => statements.length), reviews: false };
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

/** Whether no step could tell that it shares its scope. The server then compiles them all once, as one. */
function sharesScope({ steps }: Batch, sources: Sources, { babelfish }: Setting): boolean {
  return steps.every(
    (step, index) =>
      isSimple(step) &&
      !runsForEach(step) &&
      (!sources[index] || sources[index].rowVariables) &&
      !(babelfish && readsContext(step)) &&
      !(step.statements.some(readsIdentity) && steps.slice(0, index).some(({ writes }) => writes)),
  );
}

type Sources = readonly (Source | undefined)[];

/** A batch that catches its errors, and marks the end of each step. */
function guardedSql(batch: Batch, setting: Setting): BatchSql {
  const { steps } = batch;
  const { inTransaction } = setting;
  const isOwn = inTransaction && !setting.isHeld;
  const lacksCount = (step: Step): boolean | undefined =>
    !isCountable(step, setting) && step.expected?.some(({ needsRow }) => needsRow);
  const reviews = isOwn && (batch.mayFailLate || steps.some(lacksCount));
  const transactions = steps.map((_, index) => ownTransaction(batch, index, setting));
  const sources = steps.map(({ feeds }, index) =>
    feeds.length > 0 ? new Source(batch, index, setting) : undefined,
  );
  const isShared = sharesScope(batch, sources, setting);
  const variables = [
    ...passingVariables(batch, sources),
    ...[...slotTypes(batch)].flatMap(([slot, type]) =>
      needsCast(type) && !isShared
        ? [`@v${slot} ${declaration(type)} = ${valueSql(slot, type)}`]
        : [],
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
  const texts = given(
    `begin try ${contextSql(batch)}`.trim(),
    isOwn && beginSql(setting),
    variables.length > 0 && `declare ${variables.join(', ')};`,
    isShared && DECLARE_ROWS.trim(),
  );
  const lines = steps.map((_, index) => {
    const standing = { isShared, transaction: transactions[index], source: sources[index] };
    const { before, rest } = stepSql(batch, index, setting, standing);
    const line = countLineBreaks([...texts, ...before].join('\n')) + 2;
    texts.push(...before, ...rest);
    return line;
  });
  if (isOwn && !reviews) texts.push(...ENDING);
  const catchLine = countLineBreaks(texts.join('\n')) + 2;
  texts.push(...CATCHING);
  const held = sources.flatMap((source, index) =>
    source?.rowVariables ? [[index, source.rowVariables] as const] : [],
  );
  return {
    sql: texts.join('\n'),
    ...(isShared && { lines, catchLine }),
    rowVariables: held.length > 0 ? new Map(held) : undefined,
    reviews,
    mayRestart: transactions.some((own) => own?.rollsBack),
  };
}

const CATCHING = ['end try', 'begin catch', 'if @@trancount > 0 rollback;', 'throw;', 'end catch'];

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
    : guardedSql(batch, setting);
}

/** What a batch's T-SQL depends on, beyond the batch. */
export interface Setting {
  /** A write needs a transaction, and so does a trial run, even of what claims only to read. */
  readonly inTransaction: boolean;
  /** That transaction is open already, and stays so. */
  readonly isHeld?: boolean;
  readonly babelfish: boolean;
  /** The name by which some procedure rolls back the outermost transaction. */
  readonly transactionName?: string;
  /** What earlier replies have said of the sources that give one row. */
  readonly rowVariables?: RowVariables;
}
