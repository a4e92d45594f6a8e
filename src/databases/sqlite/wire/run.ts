import type { Attempt } from '../../call.js';
import type { SqliteProgram } from '../sql/compile.js';
import type { Connection } from './connection.js';
import { unpack } from './packing.js';

export async function run(
  connection: Connection,
  program: SqliteProgram,
  attempt: Attempt,
): Promise<void> {
  const { values, limits, cancellation, trial } = attempt.call;
  const bound = program.bind(values);
  const unlisten = cancellation.listen(() => connection.kill());
  const packed = await connection.ask('run', program.json, bound, limits).finally(unlisten);
  attempt.results.rows = packed.rows;
  attempt.call.trace.unrestricted = packed.unrestricted;
  attempt.results.steps = unpack(packed);
  if (!connection.writes) return;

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
