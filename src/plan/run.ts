// The order that breaks a page's ties is made from its columns, and only a reply tells those for
// certain. So the first read of a page, and the first after its table has changed, may run twice.
import type { Call } from '../databases/call.js';
import type { Program } from '../databases/database.js';
import type { Database } from '../databases/pooled-database.js';
import { GatewayError } from '../errors.js';
import type { Inputs } from '../parameters/reader.js';
import type { Plan } from './plan.js';

/** A column that cannot be ordered, or an expression that fails for a row outside the page. */
function mayComeFromTies(error: unknown): error is GatewayError {
  if (!(error instanceof GatewayError)) return false;
  if (error.outcome) return error.outcome === 'rolled-back' && error.code === 'query-failed';
  return error.code === 'query-failed' || error.code === 'constraint-violation';
}

async function runLearning(
  { programs, writes }: Plan,
  inputs: Inputs,
  call: Call,
  database: Database,
): Promise<Buffer> {
  const run = (program: Program): Promise<Buffer> =>
    database.run(program, {
      ...call,
      timeoutMs: Math.max(1, Math.round(call.timeoutMs - call.trace.databaseMs)),
      render: (results) => (programs.learn(results), call.render(results)),
    });
  let program = programs.for(inputs);
  let loose: Buffer | undefined;
  for (let tries = 1; ; tries++) {
    let reply: Buffer;
    try {
      reply = await run(program);
    } catch (error) {
      const plain = programs.for(inputs, true);
      if (!mayComeFromTies(error) || plain.text === program.text) throw error;
      reply = loose ??= await run(plain);
      if (tries > 2 || programs.for(inputs).text === program.text) call.trace.tiesRemain = error;
    }
    const next = programs.for(inputs);
    if (writes || next === program || next.text === program.text || tries > 2) return reply;
    program = next;
  }
}

/** Resolves to the reply. */
export function runPlan(
  plan: Plan,
  inputs: Inputs,
  call: Call,
  database: Database,
): Promise<Buffer> {
  return plan.programs.learns
    ? runLearning(plan, inputs, call, database)
    : database.run(plan.programs.for(inputs), call);
}
