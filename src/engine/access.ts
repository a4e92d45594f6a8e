import { GatewayError } from '../base/errors.js';
import type { Plan } from '../plan/plan.js';
import { readClaim, type Claims } from '../values/parameters/reader.js';

/** Someone whose token has been verified. */
export interface Caller {
  readonly claims: Claims;
  readonly roles: readonly unknown[];
}

function rolesIn(claim: unknown): readonly unknown[] {
  if (Array.isArray(claim)) return claim;
  if (typeof claim === 'string') return [claim, ...claim.split(' ')];
  if (typeof claim !== 'object' || claim === null) return [];
  const isGranted = (value: unknown): boolean =>
    value === true || (typeof value === 'object' && value !== null);
  return Object.entries(claim).flatMap(([role, value]) => (isGranted(value) ? [role] : []));
}

/** Roles come as an array, as one string with spaces between them like OAuth scopes, or as the keys of an object. */
export function callerFrom(claims: Claims, rolesClaim: string): Caller {
  return { claims, roles: rolesIn(readClaim(claims, rolesClaim)) };
}

export function needsToken(plan: Plan, tokensAreOn: boolean): boolean {
  return plan.guarded || (tokensAreOn && !plan.access.public);
}

export function authorize(plan: Plan, caller: Caller | undefined, tokensAreOn: boolean): void {
  if (!needsToken(plan, tokensAreOn)) return;
  if (!caller) {
    const message = tokensAreOn
      ? 'Send a token as "Authorization: Bearer TOKEN".'
      : 'This query needs a role or a claim, and the gateway is not set up to check tokens.';
    throw new GatewayError('unauthorized', message);
  }
  const lacking = plan.access.roles.find(
    (roles) => !roles.some((role) => caller.roles.includes(role)),
  );
  if (!lacking) return;
  const part = plan.unit.steps.find(({ query }) => query.access.roles.includes(lacking))?.part;
  throw new GatewayError('forbidden', `This needs the role ${lacking.join(' or ')}.`, { part });
}
