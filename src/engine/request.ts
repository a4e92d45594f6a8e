import type { Cancellation, RequestStats } from '../databases/call.js';
import type { Plan } from '../plan/plan.js';
import type { Scalar } from '../sql/types.js';
import type { Claims, Given, Inputs } from '../values/parameters/reader.js';
import type { StepResult } from '../values/results/result-set.js';
import type { Tenant } from './fleet/tenants.js';

/** Whom a request is run for. */
export interface Scope {
  /** Verified, and empty with no token. */
  readonly claims: Claims;
  readonly tenant?: Tenant;
  /** The value of each name in the session context. */
  readonly context: readonly Scalar[];
}

/** What a caller may add to a query and its parameters. */
export interface Extras {
  readonly cancellation?: Cancellation;
  readonly stats?: RequestStats;
  readonly idempotencyKey?: string;
}

/** A request that is allowed, and whose parameters are checked. */
export interface Request extends Scope {
  readonly plan: Plan;
  readonly given: Given;
  readonly inputs: Inputs;
  readonly cancellation: Cancellation;
  readonly stats: RequestStats;
  readonly idempotencyKey?: string;
  /** It must not be read from a replica. */
  readonly primary?: boolean;
  /** Sees the results before they are rendered. A request with one is a trial, and is rolled back. */
  readonly inspect?: (results: readonly StepResult[]) => void;
  /** Sees a write's reply as soon as that is whole, which may be before its commit. */
  readonly onReply?: (reply: Buffer) => void;
}

/** Resolves to the reply as JSON in UTF-8. What wraps a request is one of these, and calls the next. */
export type Handler = (request: Request) => Promise<Buffer>;

/** All that a caller's parameters and bound claims decide. */
export function identityOf({ values, numbers }: Inputs): unknown[] {
  return numbers ? [values, [...numbers]] : [values];
}
