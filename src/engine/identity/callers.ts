// Who has sent a request. A token is verified once, and then known until it expires or the keys may have changed.
import { LRUCache } from 'lru-cache';
import { usesTokens, type Settings } from '../../base/settings.js';
import { callerFrom, type Caller } from '../access.js';
import type { Verified, verifier } from './tokens.js';

/** The most that the known tokens may take, in characters. Their claims take about as much again. */
const MAX_KNOWN_LENGTH = 8 * 2 ** 20;
const ENTRY_OVERHEAD = 400;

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

  /** By the Authorization header. `undefined` when there is no token, or tokens are switched off. */
  identify(header = ''): Caller | undefined | Promise<Caller> {
    const entry = this.known.get(header);
    if (entry?.holds()) return entry.caller;
    const token = bearerToken(header);
    if (!token) return undefined;
    return this.verify?.(token).then((verified) => {
      const caller = callerFrom(verified.claims, this.rolesClaim);
      this.known.set(header, { ...verified, caller });
      return caller;
    });
  }
}
