import { createLocalJWKSet, createRemoteJWKSet, errors, type JWTVerifyGetKey, jwtVerify } from "jose";
import type { JwtFields } from "../config/schema.ts";
import { HttpError } from "../http/problem.ts";

const MAX_TOKEN_LENGTH = 16_384;
const JWKS = { cacheMaxAge: 600_000, cooldownDuration: 30_000, timeoutDuration: 2000 };
/** A key set that could not be fetched is left alone this long, so that it does not slow every request. */
const RETRY_AFTER_FAILURE_MS = 5000;

/**
 * The claims of a token that passes every test, and undefined for any other. If no keys can be had to test
 * it with, `mustVerify` makes that a 503, since valid users would otherwise share one bucket.
 */
export type Verify = (
  token: string | undefined,
  mustVerify: boolean,
) => Promise<Readonly<Record<string, unknown>> | undefined>;

export function tokenVerifier(
  { jwks_url: jwksUrl, algorithms, issuer, audience }: JwtFields,
  secret: string | undefined,
): Verify {
  const sharedKey = new TextEncoder().encode(secret);
  const keyFor: JWTVerifyGetKey = jwksUrl ? remoteKeys(new URL(jwksUrl)) : () => sharedKey;
  const options = { algorithms, issuer, audience, requiredClaims: ["exp"] };
  return async (token, mustVerify) => {
    if (!token || token.length > MAX_TOKEN_LENGTH || !(jwksUrl || secret)) return undefined;
    try {
      return (await jwtVerify(token, keyFor, options)).payload;
    } catch (error) {
      if (mustVerify && error instanceof HttpError) throw error;
      return undefined;
    }
  };
}

/** While the set cannot be fetched, the last one that could stands in. */
function remoteKeys(url: URL): JWTVerifyGetKey {
  const remote = createRemoteJWKSet(url, JWKS);
  let failedAtMs = -Infinity;
  return async (header, token) => {
    try {
      if (Date.now() >= failedAtMs + RETRY_AFTER_FAILURE_MS) return await remote(header, token);
    } catch (error) {
      if (error instanceof errors.JWKSNoMatchingKey || error instanceof errors.JWKSMultipleMatchingKeys)
        throw error;
      failedAtMs = Date.now();
    }
    const last = remote.jwks();
    if (!last) throw new HttpError(503, "The keys that verify tokens could not be fetched.");
    return createLocalJWKSet(last)(header, token);
  };
}
