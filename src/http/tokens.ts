import { createRemoteJWKSet, errors, jwtVerify } from 'jose';
import type { JWTVerifyGetKey, JWTVerifyOptions, JWTVerifyResult } from 'jose';
import { callerFrom, type Caller } from '../access.js';
import type { Settings } from '../config.js';
import { GatewayError, messageOf } from '../errors.js';

// Pinned by the kind of key, so that no token can choose to have a public key used as a secret.
const SECRET_ALGORITHMS = ['HS256', 'HS384', 'HS512'];
const PUBLIC_ALGORITHMS = [
  'RS256',
  'RS384',
  'RS512',
  'PS256',
  'PS384',
  'PS512',
  'ES256',
  'ES384',
  'ES512',
  'EdDSA',
  'Ed25519',
];

/** An issuer's clock may run a little ahead, and its token be used at once. */
const USUAL_SKEW_S = 30;

export function bearerToken(header: string | undefined): string | undefined {
  return header && /^bearer +(\S.*)$/i.exec(header)?.[1];
}

/** Tells a key server that cannot be reached from a token that names no key of its. */
function remoteKeys(url: string): JWTVerifyGetKey {
  const keys = createRemoteJWKSet(new URL(url));
  return (header, token) =>
    keys(header, token).catch((error: unknown) => {
      const isTokens =
        error instanceof errors.JWKSNoMatchingKey ||
        error instanceof errors.JWKSMultipleMatchingKeys;
      if (isTokens) throw error;
      const diagnosis = { message: messageOf(error) };
      throw new GatewayError('keys-unavailable', 'The keys to check the token cannot be fetched.', {
        diagnosis,
      });
    });
}

/** A token with no `kid` may be signed with any key of its kind. */
async function verify(
  token: string,
  key: JWTVerifyGetKey,
  options: JWTVerifyOptions,
): Promise<JWTVerifyResult> {
  try {
    return await jwtVerify(token, key, options);
  } catch (error) {
    if (!(error instanceof errors.JWKSMultipleMatchingKeys)) throw error;
    for await (const candidate of error) {
      try {
        return await jwtVerify(token, candidate, options);
      } catch (failure) {
        if (!(failure instanceof errors.JWSSignatureVerificationFailed)) throw failure;
      }
    }
    throw error;
  }
}

function reasonFor(error: unknown): string {
  if (error instanceof errors.JWTExpired) return 'The token has expired.';
  if (error instanceof errors.JWKSNoMatchingKey)
    return "The token's key is not among the issuer's.";
  if (error instanceof errors.JWTClaimValidationFailed)
    return `The token's ${error.claim} claim is missing or wrong.`;
  return 'The token is malformed, or its signature is wrong.';
}

/** Resolves to `undefined` when there is no token, or tokens are switched off. */
export type Authenticate = (authorization: string | undefined) => Promise<Caller | undefined>;

export function authenticator(settings: Settings): Authenticate {
  const {
    jwtJwksUrl,
    jwtSecret,
    jwtIssuer: issuer,
    jwtAudience: audience,
    jwtRolesClaim,
    jwtClockSkewS,
  } = settings;
  if (!jwtJwksUrl && !jwtSecret) return () => Promise.resolve(undefined);
  const secret = new TextEncoder().encode(jwtSecret);
  const key: JWTVerifyGetKey = jwtJwksUrl ? remoteKeys(jwtJwksUrl) : () => secret;
  const algorithms = jwtJwksUrl ? PUBLIC_ALGORITHMS : SECRET_ALGORITHMS;
  return async (authorization) => {
    const token = bearerToken(authorization);
    if (!token) return undefined;
    try {
      const { payload } = await verify(token, key, {
        algorithms,
        issuer,
        audience,
        requiredClaims: ['exp'],
        clockTolerance: jwtClockSkewS ?? USUAL_SKEW_S,
      });
      const hasExpired = (payload.exp ?? 0) <= Math.floor(Date.now() / 1000);
      if (hasExpired && jwtClockSkewS === undefined)
        throw new errors.JWTExpired('expired', payload);
      return callerFrom(payload, jwtRolesClaim);
    } catch (error) {
      throw error instanceof GatewayError
        ? error
        : new GatewayError('unauthorized', reasonFor(error));
    }
  };
}
