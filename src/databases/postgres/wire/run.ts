import type { Program } from '../../database.js';
import { CANCEL_GRACE_MS, type Execution } from '../../execution.js';
import { END_READ, END_TRIAL, END_WRITE, type Command, type Compiled } from '../sql/compile.js';
import type { Connection } from './connection.js';
import { failureOf } from './errors.js';
import { Pipeline, type Context } from './pipeline.js';

/** A cancel that lands between two statements is dropped, so it is sent more than once. */
const CANCEL_REPEAT_MS = 250;

/** Returns the function that ends the watch. */
function stopOnCancel(connection: Connection, { run: { cancellation } }: Execution): () => void {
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
  execution: Execution,
  context: Context,
): Promise<void> {
  const pipeline = new Pipeline(commands, connection, execution, context);
  const error = await pipeline.send();
  // What follows a commit only tidies the session, so its failure is not the request's.
  if (error && execution.outcome === 'committed') connection.destroy();
  else if (error) {
    const isFirstTrip = commands !== END_WRITE;
    if (!isFirstTrip || !pipeline.isStale(error) || execution.run.cancellation.reason) {
      execution.retryable = failureOf(error) === 'deadlock';
      throw pipeline.explain(error);
    }
    await rollBack(connection);
    connection.statements.clear();
    execution.restart();
    return trip(commands, connection, execution, context);
  }
  if (pipeline.hasProvisionalRows) await pipeline.settleTypes();
}

export function runner(
  compiled: Compiled,
  writes: boolean,
  context: Context,
): Program<Connection>['run'] {
  const { body, reviews, guard } = compiled;
  const whole = reviews ? body : [...body, ...(writes ? END_WRITE : END_READ)];
  return async (connection, execution) => {
    const { values, trial, cancellation } = execution.run;
    guard(values);
    const endWatch = stopOnCancel(connection, execution);
    try {
      await trip(trial ? [...body, ...END_TRIAL] : whole, connection, execution, context);
      if (!reviews || trial) return;
      execution.finish();
      if (cancellation.reason) throw cancellation.reason;
      await trip(END_WRITE, connection, execution, context);
    } finally {
      if (connection.inTransaction && !cancellation.reason) await rollBack(connection);
      endWatch();
    }
  };
}
