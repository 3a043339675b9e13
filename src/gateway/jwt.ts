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

const MAX_TOKEN_LENGTH = 16_384;
const MAX_KEY_SET_BYTES = 1024 * 1024;
/** For an issuer whose clock is not quite ours. */
const LEEWAY_SECONDS = 30;
const JWKS = { cacheMaxAge: 600_000, cooldownDuration: 30_000, timeoutDuration: 2000 };
/** A key set that could not be fetched is left alone this long, so that it does not slow every request. */
const RETRY_AFTER_FAILURE_MS = 5000;

export type Claims = Readonly<Record<string, unknown>>;

/**
 * The claims of a token that passes every test, and undefined for any other. Throws a 503 if no keys can be
 * had to test it with, since valid users would otherwise share one bucket.
 */
export type Verify = (token: string | undefined) => Promise<Claims | undefined>;

/** `secretNamed` is asked for each token, so that a replaced secret applies at once. */
export function tokenVerifier(
  { jwks_url: jwksUrl, algorithms, issuer, audience, secret: secretName }: JwtFields,
  secretNamed: (name: string) => string,
): Verify {
  const remote = jwksUrl ? remoteKeys(new URL(jwksUrl)) : undefined;
  let shared = { secret: "", key: new Uint8Array() };
  const options = { algorithms, issuer, audience, requiredClaims: ["exp"], clockTolerance: LEEWAY_SECONDS };
  return async (token) => {
    const secret = secretName ? secretNamed(secretName) : "";
    if (!token || token.length > MAX_TOKEN_LENGTH || !(remote || secret)) return undefined;
    if (secret !== shared.secret) shared = { secret, key: Uint8Array.from(new TextEncoder().encode(secret)) };
    const { key } = shared;
    try {
      await jwtVerify(token, remote ?? (() => key), options);
      return JSON.parse(new TextDecoder().decode(base64url.decode(token.split(".")[1] ?? "")), keepDigits);
    } catch (error) {
      if (error instanceof HttpError) throw error;
      return undefined;
    }
  };
}

/** A 64-bit id stays text, or its neighbours would be rounded onto it. */
function keepDigits(_name: string, value: unknown, context?: { source?: string }): unknown {
  return typeof value === "number" && Math.abs(value) > Number.MAX_SAFE_INTEGER
    ? (context?.source ?? value)
    : value;
}

/** Past Cloudflare's cache, which would keep a withdrawn key for longer than Weir does. */
async function fetchKeySet(url: string, init: RequestInit): Promise<Response> {
  const { body, status } = await fetch(url, { ...init, cache: "no-store" });
  const head = body && (await readHead(body, MAX_KEY_SET_BYTES));
  await head?.rest?.cancel();
  return new Response(head?.rest ? null : head?.bytes, { status });
}

/** While the set cannot be fetched, the last one that could stands in. */
function remoteKeys(url: URL): JWTVerifyGetKey {
  const remote = createRemoteJWKSet(url, { ...JWKS, [customFetch]: fetchKeySet });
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
