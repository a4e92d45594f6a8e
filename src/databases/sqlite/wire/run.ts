// Runs a request from the gateway's side: it sends the program to a child process, and for a write
// it commits once the reply has been built.
import type { ResultSet } from '../../../values/results/result-set.js';
import type { Attempt, Cancellation, Sink } from '../../call.js';
import type { Ending, Read } from '../../contract.js';
import type { SqliteProgram } from '../sql/compile.js';
import type { Connection } from './connection.js';
import { fromFailed } from './errors.js';
import type { Bound, WorkerStep } from './messages.js';
import { unpack, type Packed, type BatchResult } from './packing.js';

const only = (packed: Packed): BatchResult => unpack(packed)[0] as BatchResult;

function deliver({ rows, steps, unrestricted }: BatchResult, { results, call }: Attempt): void {
  results.rows = rows;
  results.steps = steps;
  call.stats.unrestricted = unrestricted;
}

/** Passes an export's rows to the sink piece by piece. Resolves to the last piece. */
async function stream(
  connection: Connection,
  { steps: [step] }: SqliteProgram,
  bound: Bound,
  { call, results }: Attempt,
  sink: Sink,
): Promise<Packed> {
  let piece = await connection.ask('stream', step as WorkerStep, bound, call.limits);
  while (!piece.done) {
    // The child reads the next piece while this one is being written.
    const next = connection.ask('more');
    next.catch(() => undefined);
    const { rows, steps } = only(piece.value);
    results.rows = rows;
    sink.take(steps[0]?.sets[0] as ResultSet);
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
  deliver(only(await running.finally(unlisten)), attempt);
  if (!connection.file?.writes || isHeld) return;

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

export async function runTogether(
  connection: Connection,
  reads: readonly Read<SqliteProgram>[],
  stop: Cancellation,
): Promise<Ending[]> {
  const programs: SqliteProgram[] = [];
  const asked = reads.map(({ program, attempt: { call } }) => {
    if (!programs.includes(program)) programs.push(program);
    return [
      programs.indexOf(program),
      program.bind(call.values, call.context),
      call.limits,
    ] as const;
  });
  stop.listen(() => connection.kill());
  const packed = await connection.ask(
    'runAll',
    programs.map(({ json }) => json),
    asked,
  );
  return unpack(packed).map((each, at) =>
    'steps' in each ? (deliver(each, reads[at]?.attempt as Attempt), true) : fromFailed(each),
  );
}
