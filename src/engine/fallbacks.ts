// Runs one leg of a plan. Two of our rewrites may fail where the author's SQL would not: the order
// that breaks a page's ties, and the restriction of a nest. The request then runs again without them.
import { GatewayError } from '../base/errors.js';
import type { Call } from '../databases/call.js';
import type { Program } from '../databases/contract.js';
import type { Database } from '../databases/database.js';
import { Topic } from '../databases/learnt.js';
import type { Unrestricted } from '../databases/links.js';
import type { Leg } from '../plan/legs.js';
import type { Programs, SeenColumns } from '../plan/programs.js';
import type { Inputs } from '../values/parameters/reader.js';
import type { StepResult } from '../values/results/result-set.js';

/** The columns that the plan's pages last had. */
export const SEEN_COLUMNS = new Topic<SeenColumns>();

/** The database has refused the restricted nests, and has run the unrestricted ones. */
const REFUSED_RESTRICTION = new Topic<{ until: number; notes: readonly Unrestricted[] }>();

/** How long such a refusal holds, before the restricted nests are tried again. */
const UNRESTRICTED_MS = 60_000;

/** The cause could be a column that cannot be ordered, or an expression that fails for a row outside the page. */
function mayComeFromRewrite(error: unknown): error is GatewayError {
  if (!(error instanceof GatewayError)) return false;
  if (error.outcome) return error.outcome === 'rolled-back' && error.code === 'query-failed';
  return error.code === 'query-failed' || error.code === 'constraint-violation';
}

const timeLeft = ({ timeoutMs, stats }: Call): number =>
  Math.max(1, Math.round(timeoutMs - stats.databaseMs));

/**
 * The order that breaks ties is made from a page's columns, and only a reply tells those for
 * certain. So the first read of a page, and the first after its table has changed, may run twice.
 */
async function runLearning(
  programs: Programs,
  inputs: Inputs,
  call: Call,
  database: Database,
): Promise<Buffer> {
  const learnt = database.learntAbout(programs.usual.batch);
  const learn = (results: readonly StepResult[]): void => {
    const seen = programs.withColumnsOf(results, learnt.get(SEEN_COLUMNS));
    if (seen) learnt.set(SEEN_COLUMNS, seen);
  };
  const run = (program: Program): Promise<Buffer> =>
    programs.run(
      program,
      {
        ...call,
        timeoutMs: timeLeft(call),
        render: (results) => (learn(results), call.render(results)),
      },
      database,
    );
  const bestKnown = (): Program | Promise<Program> =>
    programs.for(inputs, learnt.get(SEEN_COLUMNS));
  let program = await bestKnown();
  let withTies: Buffer | undefined;
  for (let tries = 1; ; tries++) {
    let reply: Buffer;
    try {
      reply = await run(program);
    } catch (error) {
      if (!mayComeFromRewrite(error)) throw error;
      const plain = await programs.for(inputs, undefined, true);
      if (plain.text === program.text) throw error;
      reply = withTies ??= await run(plain);
      if (tries > 2 || (await bestKnown()).text === program.text) call.stats.tiesRemain = error;
    }
    const next = await bestKnown();
    if (program.batch.writes || next === program || next.text === program.text || tries > 2)
      return reply;
    program = next;
  }
}

function runPrograms(
  programs: Programs,
  inputs: Inputs,
  call: Call,
  database: Database,
): Promise<Buffer> {
  return programs.needsColumns
    ? runLearning(programs, inputs, call, database)
    : programs.run(programs.for(inputs), call, database);
}

async function runRestricted(
  leg: Leg,
  inputs: Inputs,
  call: Call,
  database: Database,
): Promise<Buffer> {
  const { steps } = leg.batch;
  const learnt = database.learntAbout(leg.batch);
  let refusal = learnt.get(REFUSED_RESTRICTION);
  if (!refusal || refusal.until < performance.now()) {
    try {
      return await runPrograms(leg.programs, inputs, call, database);
    } catch (error) {
      if (!mayComeFromRewrite(error)) throw error;
      const reason = `the database refuses the restricted query: ${error.diagnosis.message}`;
      const notes = steps.flatMap(({ part, parent }, step) =>
        parent?.match && (part === error.part || steps[parent.step]?.part === error.part)
          ? [{ step, reason }]
          : [],
      );
      if (notes.length === 0) throw error;
      refusal = { until: performance.now() + UNRESTRICTED_MS, notes };
    }
  }
  const reply = await runPrograms(
    leg.unrestricted,
    inputs,
    { ...call, timeoutMs: timeLeft(call) },
    database,
  );
  learnt.set(REFUSED_RESTRICTION, refusal);
  call.stats.unrestricted = refusal.notes;
  return reply;
}

/** Resolves to the reply as JSON. */
export function runLeg(leg: Leg, inputs: Inputs, call: Call, database: Database): Promise<Buffer> {
  return leg.restricts
    ? runRestricted(leg, inputs, call, database)
    : runPrograms(leg.programs, inputs, call, database);
}
