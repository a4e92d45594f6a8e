import { GatewayError } from '../base/errors.js';
import type { Settings } from '../base/settings.js';
import type { Scalar } from '../sql/types.js';
import { readClaim, type Claims } from '../values/parameters/reader.js';

/** What SQL Server's `sql_variant` holds. */
const MAX_LENGTH = 4000;

/** The claims that `SESSION_CONTEXT` names, as text. An array or an object is its JSON. */
export function contextOf(pairs: Settings['sessionContext'], claims: Claims): Scalar[] {
  return pairs.map(({ claim }) => {
    const value = readClaim(claims, claim) ?? null;
    const text = value === null || typeof value === 'string' ? value : JSON.stringify(value);
    // Either would reach the database as another caller's value.
    const isRounded = Number.isInteger(value) && !Number.isSafeInteger(value);
    if (isRounded || (text && (text.length > MAX_LENGTH || /\0|\p{Surrogate}/u.test(text)))) {
      throw new GatewayError(
        'forbidden',
        `The token's ${claim} claim is too long, or is no proper text.`,
      );
    }
    return text;
  });
}
