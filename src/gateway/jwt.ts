/** Verifies JSON Web Tokens, with a shared secret or an issuer's JWKS, so that policies can count by their claims. */
import {
  base64url,
  createLocalJWKSet,
  createRemoteJWKSet,
  customFetch,
  errors,
  type JWTVerifyGetKey,
  jwtVerify,
} from "jose";
import type { JwtFields } from "../config/schema.ts";
import { HttpError } from "../http/problem.ts";
import { readHead } from "../http/streams.ts";
import { bearerToken } from "../policy/request-values.ts";

const MAX_TOKEN_LENGTH = 16_384;
const MAX_JWKS_BYTES = 1024 * 1024;
/** The tolerance for a difference between the issuer's clock and Weir's. */
const LEEWAY_SECONDS = 30;
const JWKS_OPTIONS = { cacheMaxAge: 600_000, cooldownDuration: 30_000, timeoutDuration: 2000 };
/** After a failed fetch, the JWKS is not fetched again for this long, so that an outage does not slow every request. */
const RETRY_AFTER_FAILURE_MS = 5000;

export type Claims = Readonly<Record<string, unknown>>;

/**
 * Returns the claims of a valid token, and undefined for any other. Throws a 503 if the JWKS is unavailable, because
 * all valid users would otherwise be counted under one key.
 */
export type Verify = (token: string | undefined) => Promise<Claims | undefined>;

/** The request needs a valid token and has none. The 401 tells its client to sign in, or to refresh the token. */
export class TokenRequired extends HttpError {
  /** The value of `WWW-Authenticate`. RFC 6750 names an error only if a token was sent. */
  readonly challenge: string;

  constructor(wasSent: boolean) {
    super(401, wasSent ? "The token has expired or is not valid." : "A token is required.");
    this.challenge = `Bearer realm="api"${wasSent ? ', error="invalid_token"' : ""}`;
  }
}

/** Names the header that holds the token, in lower case. */
export function tokenHeaderOf(jwt: JwtFields | undefined): string {
  return jwt?.header?.toLowerCase() ?? "authorization";
}

/** Reads the token. `Authorization` must name the scheme `Bearer`, and any other header may. */
export function tokenIn(headers: Headers, name: string): string | undefined {
  const value = headers.get(name) ?? undefined;
  return bearerToken(value) ?? (name === "authorization" ? undefined : value);
}

/** Builds the verifier. It calls `secretNamed` for each token, so that a replaced secret applies at once. */
export function tokenVerifier(
  { jwks_url: jwksUrl, algorithms, issuer, audience, secret: secretName }: JwtFields,
  secretNamed: (name: string) => string,
  onJwksFailure: (error: unknown) => void = () => {},
): Verify {
  const remote = jwksUrl ? remoteKeys(new URL(jwksUrl), onJwksFailure) : undefined;
  let shared = { secret: "", key: new Uint8Array() };
  const options = { algorithms, issuer, audience, requiredClaims: ["exp"], clockTolerance: LEEWAY_SECONDS };
  return async (token) => {
    const secret = secretName ? secretNamed(secretName) : "";
    if (!token || token.length > MAX_TOKEN_LENGTH || !(remote || secret)) return undefined;
    if (secret !== shared.secret) shared = { secret, key: Uint8Array.from(new TextEncoder().encode(secret)) };
    const { key } = shared;
    try {
      await jwtVerify(token, remote ?? (() => key), options);
      // The payload is parsed again, because `jwtVerify` rounds large numbers.
      return JSON.parse(new TextDecoder().decode(base64url.decode(token.split(".")[1] ?? "")), keepDigits);
    } catch (error) {
      if (error instanceof HttpError) throw error;
      return undefined;
    }
  };
}

/** A JSON reviver that keeps very large numbers as text. Rounding would give nearby 64-bit ids the same key. */
function keepDigits(_name: string, value: unknown, context?: { source?: string }): unknown {
  return typeof value === "number" && Math.abs(value) > Number.MAX_SAFE_INTEGER
    ? (context?.source ?? value)
    : value;
}

/** Fetches the JWKS. It bypasses Cloudflare's cache, which would keep a withdrawn signing key longer than Weir does. */
async function fetchJwks(url: string, init: RequestInit): Promise<Response> {
  const { body, status } = await fetch(url, { ...init, cache: "no-store" });
  const head = body && (await readHead(body, MAX_JWKS_BYTES));
  await head?.rest?.cancel();
  return new Response(head?.rest ? null : head?.bytes, { status });
}

/** Looks up signing keys in a remote JWKS. While fetching fails, the last JWKS that was fetched is used. */
function remoteKeys(url: URL, onFailure: (error: unknown) => void): JWTVerifyGetKey {
  const remote = createRemoteJWKSet(url, { ...JWKS_OPTIONS, [customFetch]: fetchJwks });
  let failedAtMs = -Infinity;
  return async (header, token) => {
    try {
      if (Date.now() >= failedAtMs + RETRY_AFTER_FAILURE_MS) return await remote(header, token);
    } catch (error) {
      if (error instanceof errors.JWKSNoMatchingKey || error instanceof errors.JWKSMultipleMatchingKeys)
        throw error;
      failedAtMs = Date.now();
      onFailure(error);
    }
    const last = remote.jwks();
    if (!last) throw new HttpError(503, "The JWKS that verifies tokens could not be fetched.");
    return createLocalJWKSet(last)(header, token);
  };
}
