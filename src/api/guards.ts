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
export type ApiEnv = { Bindings: Caller };

/** Admits a request that bears the current value of one of the named secrets. A token that is unset or empty admits nobody. */
export function requireToken(
  secret: (name: string) => string,
  names: readonly string[],
): MiddlewareHandler<ApiEnv> {
  // Digests have one length, so the comparison reveals neither a token's content nor its size.
  const hash = (token: string): Uint8Array => sha256(new TextEncoder().encode(token));
  let tokens: string[] = [];
  let accepted: Uint8Array[] = [];
  return async (context, next) => {
    if (names.some((name, index) => secret(name) !== tokens[index])) {
      tokens = names.map(secret);
      accepted = tokens.filter(Boolean).map(hash);
    }
    const offered = hash(bearerToken(context.req.header("authorization")) ?? "");
    if (accepted.filter((digest) => crypto.subtle.timingSafeEqual(digest, offered)).length > 0) return next();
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
