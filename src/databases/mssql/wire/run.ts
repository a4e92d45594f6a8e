import { hash } from 'node:crypto';
import type { GatewayError } from '../../../errors.js';
import type { Batch, Program } from '../../database.js';
import type { Execution } from '../../execution.js';
import { unreachable } from '../../failures.js';
import { slotTypes, valueGuard } from '../../value-checks.js';
import { checkForOpenJson, setsContext } from '../babelfish.js';
import { isPlain, touchesSession } from '../sql/body.js';
import { BUDGET, COMMITS, compile, type Compiled } from '../sql/compile.js';
import { forgetHandles, isPrepared } from './handles.js';
import { declaration } from '../sql/types.js';
import { checkFor, wireOf } from './parameters.js';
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

export function runner(
  batch: Batch,
  usual: Compiled,
  server: Server,
): Program<TdsConnection>['run'] {
  const types = [...slotTypes(batch)];
  const wires = types.map(([slot, type]) => ({ slot, name: `p${slot}`, ...wireOf(type) }));
  const key = hash(
    'sha256',
    `${types.map(([slot, type]) => slot + declaration(type)).join()} ${usual.sql}`,
    'base64',
  );
  const guard = valueGuard(batch, checkFor);
  const babelfishGuard = valueGuard(
    batch,
    checkForOpenJson,
    ({ kind }) => kind === 'list' || kind === 'rows',
  );
  const needsReset = batch.steps.some(touchesSession);

  const variants = new Map<boolean, Compiled>();
  function compiledFor(inTransaction: boolean): Compiled {
    if (inTransaction === batch.writes && !server.babelfish) return usual;
    const compiled =
      variants.get(inTransaction) ?? compile(batch, inTransaction, !server.babelfish);
    variants.set(inTransaction, compiled);
    return compiled;
  }

  async function sendBatch(connection: TdsConnection, execution: Execution): Promise<void> {
    const { values, trial } = execution.run;
    // A procedure marked @readonly may write all the same, and a trial must not keep that.
    const inTransaction = batch.writes || (trial && !batch.steps.every(isPlain));
    const { sql, inline, reviews } = compiledFor(inTransaction);
    const reader = new ResponseReader(batch.steps, inline, execution.results);
    const bind: Exchange['bind'] = (request) => {
      for (const { slot, name, type, options, convert } of wires) {
        const value = values[slot] ?? null;
        request.addParameter(name, type, value === null ? null : convert(value), options);
      }
      if (!inTransaction || reviews) return;
      request.addParameter(BUDGET, TYPES.Int, Math.ceil(execution.deadline - performance.now()));
      request.addParameter(COMMITS, TYPES.Bit, !trial);
    };
    // The driver holds a whole row before it says anything, however large one value is.
    const watchSize = (chunk: Buffer): void => {
      if (!reader.isOversizedAfter(chunk.length)) return;
      execution.results.overflow();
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
    const { interruption } = await trip(
      connection,
      exchange,
      execution,
      batch.writes && !reviews && !trial,
    );
    socket?.off('data', watchSize);
    // A cancel skips the batch's own clean-up, and may void a reset. Plain selects need neither.
    if (interruption && (!inline || wasResetDue)) destroy(connection);
    if (reader.failure || interruption) throw reader.failure ?? unreachable(interruption);
    reader.endInlineStep();
    if (reviews) await review(connection, execution);
  }

  function reset(connection: TdsConnection): void {
    forgetHandles(connection);
    resetBeforeNextRequest(connection);
  }

  return async (connection, execution) => {
    const { babelfish } = server;
    guard(execution.run.values, connection.databaseCollation?.codepage ?? 'utf8');
    if (babelfish) babelfishGuard(execution.run.values);
    const reused = isPrepared(connection, key);
    try {
      await sendBatch(connection, execution);
    } catch (error) {
      // What was prepared before a table changed may fail where a fresh start would not.
      if (!reused || (error as GatewayError).code !== 'query-failed' || connection.closed)
        throw error;
      reset(connection);
      execution.restart();
      await sendBatch(connection, execution);
    } finally {
      if (needsReset && babelfish && setsContext(batch, babelfish)) destroy(connection);
      else if (needsReset) reset(connection);
    }
  };
}
