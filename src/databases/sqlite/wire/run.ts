import type { ResultSet } from '../../../results/result-set.js';
import type { Attempt, Sink } from '../../call.js';
import type { SqliteProgram } from '../sql/compile.js';
import type { Connection } from './connection.js';
import type { Bound, WorkerStep } from './messages.js';
import { unpack, type Packed } from './packing.js';

/** Resolves to the last piece. */
async function stream(
  connection: Connection,
  { steps: [step] }: SqliteProgram,
  bound: Bound,
  { call, results }: Attempt,
  sink: Sink,
): Promise<Packed> {
  let piece = await connection.ask('stream', step as WorkerStep, bound, call.limits);
  while (!piece.done) {
    // The child reads on while this piece is written.
    const next = connection.ask('more');
    next.catch(() => undefined);
    results.rows = piece.value.rows;
    sink.take(unpack(piece.value)[0]?.sets[0] as ResultSet);
    await sink.lag;
    piece = await next;
  }
  return piece.value;
}

export async function run(
  connection: Connection,
  program: SqliteProgram,
  attempt: Attempt,
): Promise<void> {
  const { values, context, limits, cancellation, trial, isHeld, sink } = attempt.call;
  const bound = program.bind(values, context);
  const unlisten = cancellation.listen(() => connection.kill());
  const running = sink
    ? stream(connection, program, bound, attempt, sink)
    : isHeld
      ? connection.ask('runHeld', program.json, bound, limits, program.batch.writes)
      : connection.ask('run', program.json, bound, limits);
  const packed = await running.finally(unlisten);
  attempt.results.rows = packed.rows;
  attempt.call.trace.unrestricted = packed.unrestricted;
  attempt.results.steps = unpack(packed);
  if (!connection.writes || isHeld) return;

  try {
    if (cancellation.reason) throw cancellation.reason;
    attempt.finish();
  } catch (error) {
    await connection.ask('end', false).catch(() => connection.kill());
    throw error;
  }
  if (trial) return connection.ask('end', false);
  attempt.outcome = 'unknown';
  try {
    await connection.ask('end', true);
    attempt.outcome = 'committed';
  } catch (error) {
    if (!connection.closed) attempt.outcome = 'rolled-back';
    throw error;
  }
}
