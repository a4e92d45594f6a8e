import type { Gateway } from '../../engine/gateway.js';
import { describeColumns, type KnownColumns } from '../../inspect/openapi/columns.js';
import type { Plan } from '../../plan/plan.js';

/** So long columns are reused; after that they follow a changed table. */
const FRESH_MS = 10_000;

/** What `make` makes of some plans' columns as they are now. It describes the queries, and never runs one. */
export function described<T>(
  gateway: Gateway,
  plansOf: () => Plan[],
  make: (columns: KnownColumns, plans: Plan[], routes: Gateway['routes']) => T,
): () => Promise<T> {
  let latest: { plans: Gateway['plans']; until: number; made: Promise<T> } | undefined;
  return () => {
    if (latest?.plans === gateway.plans && performance.now() < latest.until) return latest.made;
    // A reload may come before the answer does.
    const [plans, { routes }] = [plansOf(), gateway];
    const made = describeColumns(gateway, plans, false).then(({ columns, outage }) => {
      entry.until = outage ? 0 : performance.now() + FRESH_MS;
      return make(columns, plans, routes);
    });
    const entry = (latest = { plans: gateway.plans, until: Infinity, made });
    return made;
  };
}
