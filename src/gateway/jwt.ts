import { createRemoteJWKSet, type JWTVerifyGetKey, jwtVerify } from "jose";
import type { JwtFields } from "../config/schema.ts";

const MAX_TOKEN_LENGTH = 16_384;
const JWKS = { cacheMaxAge: 600_000, cooldownDuration: 30_000, timeoutDuration: 2000 };

/** The claims of a token that passes every test, and undefined for any other. */
export type Verify = (token: string | undefined) => Promise<Readonly<Record<string, unknown>> | undefined>;

export function tokenVerifier(
  { jwks_url: jwksUrl, algorithms, issuer, audience }: JwtFields,
  secret: string | undefined,
): Verify {
  const sharedKey = new TextEncoder().encode(secret);
  const keyFor: JWTVerifyGetKey = jwksUrl ? createRemoteJWKSet(new URL(jwksUrl), JWKS) : () => sharedKey;
  const options = { algorithms, issuer, audience, requiredClaims: ["exp"] };
  return async (token) => {
    if (!token || token.length > MAX_TOKEN_LENGTH || !(jwksUrl || secret)) return undefined;
    return jwtVerify(token, keyFor, options).then(
      ({ payload }) => payload,
      () => undefined,
    );
  };
}
