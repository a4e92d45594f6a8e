// Who has sent a request. A token is verified once, and then known until it expires or the keys may have changed.
import { LRUCache } from 'lru-cache';
import { usesTokens, type Settings } from '../../base/settings.js';
import { readClaim, type Claims } from '../../values/parameters/reader.js';
import type { Verified, verifier } from './tokens.js';

/** The memory for verified tokens, in characters. Their claims take about as much again. */
const MAX_KNOWN_LENGTH = 8 * 2 ** 20;
const ENTRY_OVERHEAD = 400;

/** Someone whose claims are known to be true. */
export interface Caller {
  readonly claims: Claims;
  readonly roles: readonly unknown[];
}

/** Roles come as an array, as one string with spaces between them like OAuth scopes, or as the keys of an object. */
function rolesIn(claim: unknown): readonly unknown[] {
  if (Array.isArray(claim)) return claim;
  if (typeof claim === 'string') return [claim, ...claim.split(' ')];
  if (typeof claim !== 'object' || claim === null) return [];
  const isGranted = (value: unknown): boolean =>
    value === true || (typeof value === 'object' && value !== null);
  return Object.entries(claim).flatMap(([role, value]) => (isGranted(value) ? [role] : []));
}

export function bearerToken(header: string | undefined): string | undefined {
  return header && /^bearer +(\S.*)$/i.exec(header)?.[1];
}

export class Callers {
  private readonly known = new LRUCache<string, Verified & { readonly caller: Caller }>({
    maxSize: MAX_KNOWN_LENGTH,
    sizeCalculation: (_entry, header) => header.length + ENTRY_OVERHEAD,
  });

  private constructor(
    private readonly rolesClaim: string,
    private readonly verify?: ReturnType<typeof verifier>,
  ) {}

  static async open(settings: Settings): Promise<Callers> {
    const verify = usesTokens(settings)
      ? (await import('./tokens.js')).verifier(settings)
      : undefined;
    return new Callers(settings.jwtRolesClaim, verify);
  }

  /** The caller who has these claims. The claims are not checked. */
  trust(claims: Claims): Caller {
    return { claims, roles: rolesIn(readClaim(claims, this.rolesClaim)) };
  }

  /** The caller that an Authorization header names. `undefined` when there is no token, or tokens are switched off. */
  identify(header = ''): Caller | undefined | Promise<Caller> {
    const entry = this.known.get(header);
    if (entry?.holds()) return entry.caller;
    const token = bearerToken(header);
    if (!token) return undefined;
    return this.verify?.(token).then((verified) => {
      const caller = this.trust(verified.claims);
      this.known.set(header, { ...verified, caller });
      return caller;
    });
  }
}
