import type { Attempt } from '../../call.js';
import { unreachable } from '../../failures.js';
import { isLinked } from '../../links.js';
import { setsContext } from '../babelfish.js';
import { learnMatches } from '../describe.js';
import type { MssqlProgram } from '../program.js';
import { BUDGET, COMMITS, CONTEXT } from '../sql/compile.js';
import type { RowVariables } from '../sql/kept-rows.js';
import { isPlain } from '../sql/statement.js';
import { isLoggedOut, isOutdated, unknownTransaction } from './errors.js';
import type { Server } from './pool.js';
import { ResponseReader } from './reader.js';
import { forgetHandles, isPrepared, type Exchange } from './request.js';
import {
  destroy,
  isResetDue,
  resetBeforeNextRequest,
  TYPES,
  type TdsConnection,
} from './tedious.js';
import { review, trip } from './trip.js';

/** It relied on an earlier reply, or on what was prepared before a table changed. A fresh start may work. */
class Stale extends Error {
  /** `suspects` were sent afresh, so they may be the cause. */
  constructor(readonly suspects?: RowVariables) {
    super();
  }
}

/** `isCautious`: nothing that it sends can be stale. */
async function sendBatch(
  connection: TdsConnection,
  program: MssqlProgram,
  attempt: Attempt,
  server: Server,
  isCautious: boolean,
): Promise<void> {
  const { batch, wires } = program;
  const { values, context, trial, isHeld, cancellation, stats, sink } = attempt.call;
  // A procedure marked @readonly may write all the same, and a trial must not keep that.
  const inTransaction =
    batch.writes ||
    (trial && (!batch.steps.every(isPlain) || (isHeld === true && isLinked(batch.steps))));
  const isLearning = program.restricts && !program.matches;
  if (isLearning) program.learn(await learnMatches(connection, batch, server, cancellation));
  stats.unrestricted = program.matches?.unrestricted;
  const babelfish = server.babelfish !== undefined;
  const variant = program.sqlFor({ inTransaction, isHeld, babelfish }, isCautious);
  const { sql, key, lines, sets, rowVariables, reviews, mayRestart } = variant;
  const reader = new ResponseReader(batch.steps, variant, attempt.results);
  // A reset would drop it again at once, and what no transaction undoes must not turn stale.
  const prepares =
    !trial && !reviews && !program.needsReset && (inTransaction || program.isRepeatable);
  const isReused = prepares && lines !== undefined && isPrepared(connection, key);
  const bind: Exchange['bind'] = (request) => {
    for (const { slot, name, type, options, convert } of wires) {
      const value = values[slot] ?? null;
      request.addParameter(name, type, value === null ? null : convert(value), options);
    }
    // The procedure takes a `sql_variant`, which holds no `nvarchar(max)`.
    for (const at of batch.context.keys())
      request.addParameter(`${CONTEXT}${at}`, TYPES.NVarChar, context[at] ?? null, {
        length: 4000,
      });
    if (!inTransaction || reviews || isHeld) return;
    request.addParameter(BUDGET, TYPES.Int, Math.ceil(attempt.deadline - performance.now()));
    request.addParameter(COMMITS, TYPES.Bit, !trial);
  };
  // The driver holds a whole row before it says anything, however large one value is.
  const watchSize = (chunk: Buffer): void => {
    if (!reader.isOversizedAfter(chunk.length)) return;
    attempt.results.overflow();
    destroy(connection);
  };

  const { socket } = connection;
  const { columns, row, error } = reader;
  const exchange = {
    sql,
    bind,
    columns,
    row,
    error,
    leavesOpen: reviews,
    preparedAs: prepares ? key : undefined,
  };
  const wasResetDue = isResetDue(connection);
  socket?.on('data', watchSize);
  const { interruption, error: refusal } = await trip(connection, exchange, attempt, {
    commits: batch.writes && !reviews && !trial,
    mayRestart,
    callsOut: program.callsOut,
  });
  socket?.off('data', watchSize);
  if (refusal && isLoggedOut(refusal)) server.expireTokens();
  const name =
    inTransaction &&
    program.mayLearnName &&
    refusal &&
    !interruption &&
    unknownTransaction(refusal);
  if (name && program.learnName(name)) attempt.retryable = true;
  program.learnRows(reader.described);
  // A table may have changed since its columns were asked for.
  if (program.restricts && reader.failure?.code === 'query-failed') program.learn(undefined);
  attempt.retryable ||= reader.hasOutgrownKeys && !isLearning;
  // A cancel skips the batch's own clean-up, and may void a reset. Plain selects need neither.
  if (interruption && (!sets || wasResetDue)) destroy(connection);
  const mayBeStale =
    !isCautious &&
    (isReused || rowVariables !== undefined) &&
    reader.failure?.code === 'query-failed' &&
    !attempt.results.failure;
  const mayRepeat =
    (program.isRepeatable || (refusal !== undefined && isOutdated(refusal))) &&
    attempt.outcome === 'rolled-back' &&
    !(connection.closed || connection.inTransaction || cancellation.reason || sink?.hasBegun);
  if (mayBeStale && mayRepeat) throw new Stale(isReused ? undefined : rowVariables);
  if (reader.failure || interruption) throw reader.failure ?? unreachable(interruption);
  reader.endInlineStep();
  if (reviews) await review(connection, attempt);
}

function reset(connection: TdsConnection): void {
  forgetHandles(connection);
  resetBeforeNextRequest(connection);
}

export async function run(
  connection: TdsConnection,
  program: MssqlProgram,
  attempt: Attempt,
  server: Server,
): Promise<void> {
  const { batch, guard, babelfishGuard } = program;
  // A reset would end the transaction.
  const needsReset = program.needsReset && !attempt.call.isHeld;
  const { babelfish } = server;
  guard(attempt.call.values, connection.databaseCollation?.codepage ?? 'utf8');
  if (babelfish) babelfishGuard(attempt.call.values);
  connection.sink = attempt.call.sink;
  try {
    await sendBatch(connection, program, attempt, server, false);
  } catch (error) {
    if (!(error instanceof Stale)) throw error;
    reset(connection);
    attempt.restart();
    await sendBatch(connection, program, attempt, server, true);
    if (error.suspects) program.distrust(error.suspects);
  } finally {
    connection.sink = undefined;
    if (needsReset && babelfish && setsContext(batch, babelfish)) destroy(connection);
    else if (needsReset) reset(connection);
  }
}
