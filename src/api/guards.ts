/** The middleware that runs before a route's handler: it checks the token and bounds the body's size. */
import { sha256 } from "@noble/hashes/sha2.js";
import type { Context, MiddlewareHandler } from "hono";
import { HttpError, problem } from "../http/problem.ts";
import { contentLength, readHead } from "../http/streams.ts";
import { bearerToken } from "../policy/request-values.ts";
import { InputError } from "../policy/unique-key.ts";
import type { Caller } from "../runtime.ts";

const MAX_BODY_BYTES = 1024 * 1024;

/** Hono's `env` is the calling request here. Real bindings are given to each part when it is built. */
export type ApiEnv = { Bindings: Caller; Variables: { tokenName: string } };

/**
 * Admits a request that bears the current value of one of the named secrets, and sets `tokenName`. A token that is unset
 * or empty admits nobody. `furtherNames` is slower, so it is asked only if none of `names` fits.
 */
export function requireToken(
  secret: (name: string) => string,
  names: readonly string[],
  furtherNames: () => readonly string[],
): MiddlewareHandler<ApiEnv> {
  // Digests have one length, so the comparison reveals neither a token's content nor its size.
  const hash = (token: string): Uint8Array => sha256(new TextEncoder().encode(token));
  const hashedByName = new Map<string, { token: string; digest: Uint8Array }>();
  const fits = (name: string, offered: Uint8Array): boolean => {
    const token = secret(name);
    let hashed = hashedByName.get(name);
    if (hashed?.token !== token) {
      hashed = { token, digest: hash(token) };
      hashedByName.set(name, hashed);
    }
    return token !== "" && crypto.subtle.timingSafeEqual(hashed.digest, offered);
  };
  return async (context, next) => {
    const offered = hash(bearerToken(context.req.header("authorization")) ?? "");
    const isOffered = (name: string): boolean => fits(name, offered);
    const tokenName = names.find(isOffered) ?? furtherNames().find(isOffered);
    if (tokenName) {
      context.set("tokenName", tokenName);
      return next();
    }
    return problem(401, "Send a valid token as Authorization: Bearer <token>.", {
      headers: { "www-authenticate": 'Bearer realm="weir"' },
    });
  };
}

export async function jsonBody({ req }: Context<ApiEnv>): Promise<unknown> {
  const { body, headers } = req.raw;
  const tooLarge = (): HttpError => new HttpError(413, "The body must be at most 1 MiB.");
  if ((contentLength(headers) ?? 0) > MAX_BODY_BYTES) throw tooLarge();
  const head = body && (await readHead(body, MAX_BODY_BYTES));
  if (head?.rest) throw tooLarge();
  try {
    return JSON.parse(new TextDecoder("utf-8", { fatal: true, ignoreBOM: false }).decode(head?.bytes));
  } catch {
    throw new InputError("body: must be JSON in UTF-8");
  }
}
