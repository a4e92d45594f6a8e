// Who has sent a request. A token is verified once, and then known until it expires or the keys may have changed.
import { LRUCache } from 'lru-cache';
import { usesTokens, type Settings } from '../../base/settings.js';
import { readClaim, type Claims } from '../../values/claims.js';
import type { Verified, verifier } from './tokens.js';

/** The memory for verified tokens, in characters. Their claims take about as much again. */
const MAX_KNOWN_LENGTH = 8 * 2 ** 20;
const ENTRY_OVERHEAD = 400;

/** Someone whose claims are known to be true. */
export interface Caller {
  readonly claims: Claims;
  readonly roles: readonly unknown[];
}

/** OAuth writes these claims as one string with spaces between its scopes. */
const SCOPE_CLAIMS = /^(scope|scp)$/;

const SPLIT_ADVICE =
  'A role such as "Store Admin" then also counts as "Admin". Set JWT_ROLES_SPLIT=false if a string is one role, or true if it is a list.';

export function bearerToken(header: string | undefined): string | undefined {
  return header && /^bearer +(\S.*)$/i.exec(header)?.[1];
}

export class Callers {
  private readonly known = new LRUCache<string, Verified & { readonly caller: Caller }>({
    maxSize: MAX_KNOWN_LENGTH,
    sizeCalculation: (_entry, header) => header.length + ENTRY_OVERHEAD,
  });

  /** Called once, when a string of roles is first split although no setting asks for that. */
  onDoubtfulSplit: (warning: string) => void = () => undefined;
  private isSplitDoubtful: boolean;

  private constructor(
    private readonly settings: Settings,
    private readonly verify?: ReturnType<typeof verifier>,
  ) {
    this.isSplitDoubtful =
      settings.jwtRolesSplit === undefined && !SCOPE_CLAIMS.test(settings.jwtRolesClaim);
  }

  static async open(settings: Settings): Promise<Callers> {
    const verify = usesTokens(settings)
      ? (await import('./tokens.js')).verifier(settings)
      : undefined;
    return new Callers(settings, verify);
  }

  /** .NET names its claim `role`, and writes a single role as a plain string. */
  get warnings(): string[] {
    const { jwtRolesClaim: claim, jwtRolesSplit } = this.settings;
    return jwtRolesSplit === undefined && /role$/i.test(claim)
      ? [`A string in the ${claim} claim is split at spaces. ${SPLIT_ADVICE}`]
      : [];
  }

  /** The caller who has these claims. The claims are not checked. */
  trust(claims: Claims): Caller {
    return { claims, roles: this.rolesIn(readClaim(claims, this.settings.jwtRolesClaim)) };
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

  /** Roles come as an array, as a string, or as the keys of an object. */
  private rolesIn(claim: unknown): readonly unknown[] {
    if (Array.isArray(claim)) return claim;
    if (typeof claim === 'string') return [claim, ...this.wordsIn(claim)];
    if (typeof claim !== 'object' || claim === null) return [];
    const isGranted = (value: unknown): boolean =>
      value === true || (typeof value === 'object' && value !== null);
    return Object.entries(claim).flatMap(([role, value]) => (isGranted(value) ? [role] : []));
  }

  private wordsIn(roles: string): string[] {
    const { jwtRolesClaim, jwtRolesSplit = true } = this.settings;
    if (!jwtRolesSplit || !roles.includes(' ')) return [];
    if (this.isSplitDoubtful)
      this.onDoubtfulSplit(`A token's ${jwtRolesClaim} claim was split at spaces. ${SPLIT_ADVICE}`);
    this.isSplitDoubtful = false;
    return roles.split(' ');
  }
}
