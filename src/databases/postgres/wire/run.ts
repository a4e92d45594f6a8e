// Runs one program on one connection: its trips, its retry after a schema change, and its cancel.
import { CANCEL_GRACE_MS, type Attempt } from '../../call.js';
import type { Command } from '../sql/command.js';
import {
  END_HELD,
  END_READ,
  END_TRIAL,
  END_WRITE,
  END_WRITE_WITH_WARNINGS,
  type PostgresProgram,
} from '../sql/compile.js';
import type { Connection } from './connection.js';
import type { Context } from './pipeline.js';
import { Sending, Stale } from './sending.js';

/** A cancel that lands between two statements is dropped, so it is sent more than once. */
const CANCEL_REPEAT_MS = 250;

/** Returns the function that ends the watch. */
function stopOnCancel(connection: Connection, attempt: Attempt): () => void {
  let repeat: NodeJS.Timeout | undefined;
  let giveUp: NodeJS.Timeout | undefined;
  const unlisten = attempt.call.cancellation.listen(() => {
    connection.cancel();
    repeat = setInterval(() => connection.cancel(), CANCEL_REPEAT_MS);
    giveUp = setTimeout(() => {
      attempt.isSilent = true;
      connection.destroy();
    }, CANCEL_GRACE_MS);
  });
  return () => {
    unlisten();
    if (!giveUp) return;
    clearInterval(repeat);
    clearTimeout(giveUp);
    // A cancel still on its way would hit the next request.
    void connection.close();
  };
}

export async function rollBack(connection: Connection): Promise<void> {
  if (connection.inTransaction)
    await connection.query('rollback').catch(() => connection.destroy());
}

async function send(
  connection: Connection,
  program: PostgresProgram,
  ending: readonly Command[],
  attempt: Attempt,
  context: Context,
): Promise<void> {
  try {
    const sending = new Sending(connection, attempt, context, false);
    await sending.all(program, ending);
    if (sending.isOutdated) attempt.learnt.forget();
    if (!sending.isOutdated || program.batch.writes) return;
  } catch (error) {
    if (!(error instanceof Stale)) throw error;
    attempt.learnt.forget();
  }
  await rollBack(connection);
  connection.statements.clear();
  attempt.restart();
  await new Sending(connection, attempt, context, true).all(program, ending);
}

export async function run(
  connection: Connection,
  program: PostgresProgram,
  attempt: Attempt,
  context: Context,
): Promise<void> {
  const { batch, reviews, guard } = program;
  const { values, trial, isHeld, cancellation } = attempt.call;
  guard(values);
  const commit = connection.mayHideWarnings ? END_WRITE_WITH_WARNINGS : END_WRITE;
  const ending = trial ? END_TRIAL : reviews ? [] : batch.writes ? commit : END_READ;
  const endWatch = stopOnCancel(connection, attempt);
  if (isHeld) {
    // Tables come and go between tests, and a second try would need a rollback.
    connection.statements.clear();
    attempt.learnt.forget();
    return new Sending(connection, attempt, context, true)
      .all(program, batch.writes ? END_HELD : [])
      .finally(endWatch);
  }
  try {
    if (attempt.call.sink) await context.types.learnWanted(connection);
    await send(connection, program, ending, attempt, context);
    if (!reviews || trial) return;
    attempt.finish();
    await new Sending(connection, attempt, context, true).trip(commit);
  } finally {
    if (connection.inTransaction && !cancellation.reason) await rollBack(connection);
    endWatch();
  }
}
