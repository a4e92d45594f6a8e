// Finds out which columns each query returns, for the schemas of its reply.
import { toGatewayError, type GatewayError } from '../../base/errors.js';
import type { Description } from '../../databases/contract.js';
import type { Gateway } from '../../engine/gateway.js';
import type { Api } from '../../plan/api.js';
import type { Plan } from '../../plan/plan.js';
import type { Column, ResultSet } from '../../values/results/result-set.js';
import { samplesOf } from '../validate.js';

/** For each plan and each of its steps, the columns as far as they are known. */
export type KnownColumns = ReadonlyMap<Plan, readonly Description[]>;

/** SQLite has no type for an expression, so its values have to tell. */
function inferred(column: Column, index: number, { cells, columns }: ResultSet): Column {
  if (column.type !== 'unknown') return { ...column, nullable: true };
  const values = cells
    .toArray()
    .filter((cell, at) => at % columns.length === index && cell !== 'null');
  const all = (pattern: RegExp): boolean =>
    values.length > 0 && values.every((cell) => pattern.test(cell));
  return { name: column.name, type: all(/^"/) ? 'string' : all(/^[-\d]/) ? 'decimal' : 'unknown' };
}

function isComplete(plan: Plan, steps: readonly Description[]): boolean {
  return plan.batch.steps.every(({ expected = [] }, step) =>
    expected.every((_, set) => steps[step]?.[set]?.every(({ type }) => type !== 'unknown')),
  );
}

async function completeBySample(
  gateway: Gateway,
  plan: Plan,
  steps: readonly Description[],
): Promise<Description[]> {
  const results = await gateway.trial(plan, samplesOf(plan).entries);
  return results.map(({ sets }, step) =>
    sets.map((set, at) => {
      const described = steps[step]?.[at];
      return set.columns.map((column, index) => {
        const known = described?.[index];
        return known && known.type !== 'unknown' ? known : inferred(column, index, set);
      });
    }),
  );
}

/**
 * Asks the database for the columns of each plan. Where it cannot tell, `mayRun` allows a sample
 * run that is rolled back. `gaps` names the plans that are still not fully known.
 */
export async function describeColumns(
  gateway: Gateway,
  plans: readonly Plan[],
  mayRun: boolean,
): Promise<{ columns: KnownColumns; gaps: string[]; outage?: GatewayError }> {
  const columns = new Map<Plan, readonly Description[]>();
  const gaps: string[] = [];
  // A query that many compositions use in the same way is described once.
  const described = new Map<object, Description>();
  const outages = new Map<string | undefined, GatewayError>();
  const orNothing =
    (name?: string) =>
    (thrown: unknown): undefined => {
      const error = toGatewayError(thrown);
      if (error.status === 503) outages.set(name, error);
      return undefined;
    };

  for (const plan of plans) {
    let steps: Description[] = [];
    for (const { name, places, batch, programs } of plan.legs) {
      for (const [at, { statements, expected }] of batch.steps.entries()) {
        if (expected?.length && !outages.has(name) && !described.has(statements)) {
          const asked = gateway.fleet.primary(name).describe(programs.usual, at);
          described.set(statements, (await asked.catch(orNothing(name))) ?? []);
        }
        steps[places[at] as number] = described.get(statements) ?? [];
      }
    }
    if (mayRun && outages.size === 0 && !isComplete(plan, steps)) {
      const sampled = await completeBySample(gateway, plan, steps).catch(orNothing());
      if (!sampled) gaps.push(plan.name);
      steps = sampled ?? steps;
    }
    columns.set(plan, steps);
  }
  return { columns, gaps, outage: [...outages.values()][0] };
}

/** How long described columns are reused. After that, a changed table shows in the document. */
const FRESH_MS = 10_000;

/**
 * Returns a function that gives `make`'s result for the plans' current columns. It describes the
 * queries, and never runs one.
 */
export function described<T>(
  gateway: Gateway,
  plansOf: (api: Api) => readonly Plan[],
  make: (columns: KnownColumns, api: Api) => T,
): () => Promise<T> {
  let latest: { api: Api; until: number; made: Promise<T> } | undefined;
  return () => {
    // Read once, since a reload may come before the answer does.
    const { api } = gateway;
    if (latest?.api === api && performance.now() < latest.until) return latest.made;
    const made = describeColumns(gateway, plansOf(api), false).then(({ columns, outage }) => {
      entry.until = outage ? 0 : performance.now() + FRESH_MS;
      return make(columns, api);
    });
    const entry = (latest = { api, until: Infinity, made });
    return made;
  };
}
