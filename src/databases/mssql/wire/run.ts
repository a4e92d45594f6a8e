import type { GatewayError } from '../../../errors.js';
import type { Attempt } from '../../call.js';
import { unreachable } from '../../failures.js';
import { isLinked } from '../../links.js';
import { setsContext } from '../babelfish.js';
import type { MssqlProgram } from '../program.js';
import { BUDGET, COMMITS, CONTEXT } from '../sql/compile.js';
import { isPlain } from '../sql/statement.js';
import { isLoggedOut, unknownTransaction } from './errors.js';
import { forgetHandles, isPrepared } from './handles.js';
import { learnMatches } from './matches.js';
import type { Server } from './pool.js';
import { ResponseReader } from './reader.js';
import type { Exchange } from './request.js';
import {
  destroy,
  isResetDue,
  resetBeforeNextRequest,
  TYPES,
  type TdsConnection,
} from './tedious.js';
import { review, trip } from './trip.js';

async function sendBatch(
  connection: TdsConnection,
  program: MssqlProgram,
  attempt: Attempt,
  server: Server,
): Promise<void> {
  const { batch, wires, key, transactionName } = program;
  const { values, context, trial, isHeld, cancellation, trace } = attempt.call;
  // A procedure marked @readonly may write all the same, and a trial must not keep that.
  const inTransaction =
    batch.writes ||
    (trial && (!batch.steps.every(isPlain) || (isHeld === true && isLinked(batch.steps))));
  const isLearning = program.restricts && !program.matches;
  if (isLearning) program.learn(await learnMatches(connection, batch, server, cancellation));
  trace.unrestricted = program.matches?.unrestricted;
  const { sql, inline, reviews, mayRestart } = program.sqlFor(inTransaction, server, isHeld);
  const reader = new ResponseReader(batch.steps, inline, attempt.results);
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
    preparedAs: inline && !trial ? key : undefined,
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
  // Only the outermost transaction can be rolled back by name, so the gateway's takes the procedure's.
  const name =
    inTransaction &&
    program.mayLearnName &&
    refusal &&
    !interruption &&
    unknownTransaction(refusal);
  if (name && name !== transactionName) {
    program.transactionName = name;
    attempt.retryable = true;
  }
  // A table may have changed since its columns were asked for.
  if (program.restricts && reader.failure?.code === 'query-failed') program.learn(undefined);
  attempt.retryable ||= reader.hasOutgrownKeys && !isLearning;
  // A cancel skips the batch's own clean-up, and may void a reset. Plain selects need neither.
  if (interruption && (!inline || wasResetDue)) destroy(connection);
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
  const { batch, key, guard, babelfishGuard } = program;
  // A reset would end the transaction.
  const needsReset = program.needsReset && !attempt.call.isHeld;
  const { babelfish } = server;
  guard(attempt.call.values, connection.databaseCollation?.codepage ?? 'utf8');
  if (babelfish) babelfishGuard(attempt.call.values);
  const reused = isPrepared(connection, key);
  const { sink } = attempt.call;
  connection.sink = sink;
  try {
    await sendBatch(connection, program, attempt, server);
  } catch (error) {
    // What was prepared before a table changed may fail where a fresh start would not.
    const mayRepeat = reused && !connection.closed && !sink?.hasBegun;
    if (!mayRepeat || (error as GatewayError).code !== 'query-failed') throw error;
    reset(connection);
    attempt.restart();
    await sendBatch(connection, program, attempt, server);
  } finally {
    connection.sink = undefined;
    if (needsReset && babelfish && setsContext(batch, babelfish)) destroy(connection);
    else if (needsReset) reset(connection);
  }
}
