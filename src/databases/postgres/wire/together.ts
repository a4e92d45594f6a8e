// Several reads in one pipeline, each between its own `begin` and `rollback`.
import type { Cancellation } from '../../call.js';
import type { Ending, Read } from '../../contract.js';
import { END_READ, type PostgresProgram } from '../sql/compile.js';
import type { Connection, Listener } from './connection.js';
import { Pipeline, SYNC, type Context } from './pipeline.js';
import { rollBack } from './run.js';

/** After an error the server skips the rest. Those reads get no ending, and neither does one that needs a further trip. */
export async function runTogether(
  connection: Connection,
  reads: readonly Read<PostgresProgram>[],
  stop: Cancellation,
  context: Context,
): Promise<Ending[]> {
  for (const { program, attempt } of reads) program.guard(attempt.call.values);
  const messages = connection.statements.takeCloses();
  const pipelines = reads.map(({ program, attempt }) => {
    const own = program.write ? program.written : program;
    if (!own) return undefined;
    attempt.call.stats.unrestricted = program.written?.unrestricted;
    const pipeline = new Pipeline([...own.body, ...END_READ], connection, attempt, context);
    pipeline.write(messages);
    return pipeline;
  });
  messages.push(SYNC);

  const waiting = pipelines.filter((pipeline) => pipeline !== undefined);
  let at = 0;
  const current = (): Pipeline => {
    if (at === waiting.length) throw new Error('The reply goes on after its last command.');
    return waiting[at] as Pipeline;
  };
  const listener: Listener = {
    fields: (fields) => current().fields(fields),
    row: (buffer, start, end) => current().row(buffer, start, end),
    complete(buffer, start, end) {
      current().complete(buffer, start, end);
      if (current().hasEnded) at++;
    },
    awaiting: (bytes) => waiting[at]?.awaiting(bytes),
  };
  stop.listen(() => {
    connection.cancel();
    connection.destroy();
  });
  await connection.send(messages, listener, true);
  await rollBack(connection);
  return pipelines.map((each) =>
    each?.hasEnded && !each.isOutdated && !each.hasProvisionalRows ? true : undefined,
  );
}
