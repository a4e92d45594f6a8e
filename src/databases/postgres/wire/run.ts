import { CANCEL_GRACE_MS, type Attempt } from '../../call.js';
import {
  END_READ,
  END_TRIAL,
  END_WRITE,
  type Command,
  type PostgresProgram,
} from '../sql/compile.js';
import type { Connection } from './connection.js';
import { failureOf } from './errors.js';
import { Pipeline, type Context } from './pipeline.js';

/** A cancel that lands between two statements is dropped, so it is sent more than once. */
const CANCEL_REPEAT_MS = 250;

/** Returns the function that ends the watch. */
function stopOnCancel(connection: Connection, { call: { cancellation } }: Attempt): () => void {
  let repeat: NodeJS.Timeout | undefined;
  let giveUp: NodeJS.Timeout | undefined;
  const unlisten = cancellation.listen(() => {
    connection.cancel();
    repeat = setInterval(() => connection.cancel(), CANCEL_REPEAT_MS);
    giveUp = setTimeout(() => connection.destroy(), CANCEL_GRACE_MS);
  });
  return () => {
    unlisten();
    if (!giveUp) return;
    clearInterval(repeat);
    clearTimeout(giveUp);
    // A cancel still on its way would hit the next request.
    connection.close();
  };
}

async function rollBack(connection: Connection): Promise<void> {
  if (connection.inTransaction)
    await connection.query('rollback').catch(() => connection.destroy());
}

async function trip(
  commands: readonly Command[],
  connection: Connection,
  attempt: Attempt,
  context: Context,
): Promise<void> {
  const pipeline = new Pipeline(commands, connection, attempt, context);
  const error = await pipeline.send();
  // What follows a commit only tidies the session, so its failure is not the request's.
  if (error && attempt.outcome === 'committed') connection.destroy();
  else if (error) {
    const isFirstTrip = commands !== END_WRITE;
    if (!isFirstTrip || !pipeline.isStale(error) || attempt.call.cancellation.reason) {
      attempt.retryable = failureOf(error) === 'deadlock';
      throw pipeline.explain(error);
    }
    await rollBack(connection);
    connection.statements.clear();
    attempt.restart();
    return trip(commands, connection, attempt, context);
  }
  if (pipeline.hasProvisionalRows) await pipeline.settleTypes();
}

export async function run(
  connection: Connection,
  { batch, body, reviews, guard }: PostgresProgram,
  attempt: Attempt,
  context: Context,
): Promise<void> {
  const { values, trial, cancellation } = attempt.call;
  guard(values);
  const ending = trial ? END_TRIAL : reviews ? [] : batch.writes ? END_WRITE : END_READ;
  const endWatch = stopOnCancel(connection, attempt);
  try {
    await trip([...body, ...ending], connection, attempt, context);
    if (!reviews || trial) return;
    attempt.finish();
    if (cancellation.reason) throw cancellation.reason;
    await trip(END_WRITE, connection, attempt, context);
  } finally {
    if (connection.inTransaction && !cancellation.reason) await rollBack(connection);
    endWatch();
  }
}
