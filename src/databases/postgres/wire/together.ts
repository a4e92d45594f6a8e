// Several reads in one pipeline, each between its own `begin` and `rollback`.
import type { Cancellation } from '../../call.js';
import type { Ending, Read } from '../../contract.js';
import { END_READ, WRITTEN, type PostgresProgram } from '../sql/compile.js';
import type { Connection, Listener } from './connection.js';
import { Pipeline, SYNC, type Context } from './pipeline.js';
import { rollBack } from './run.js';

/** A read gets no ending, and so runs again alone, if it fails, follows one that failed, or needs a further trip. */
export async function runTogether(
  connection: Connection,
  reads: readonly Read<PostgresProgram>[],
  stop: Cancellation,
  context: Context,
): Promise<Ending[]> {
  for (const { program, attempt } of reads) program.guard(attempt.call.values);
  const messages = connection.statements.takeCloses();
  const checked = new Set<Buffer>();
  const pipelines = reads.map(({ program, attempt }) => {
    const written = program.write && attempt.learnt.get(WRITTEN, program);
    const own = program.write ? written : program;
    if (!own) return undefined;
    attempt.call.stats.unrestricted = written?.unrestricted;
    const pipeline = new Pipeline([...own.body, ...END_READ], connection, attempt, context);
    pipeline.write(messages, checked);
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
    parameters: (oids) => current().parameters(oids),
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
