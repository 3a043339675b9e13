/** `weir-limiter/hono`: rate-limiting middleware. It imports only types from Hono, so it works with Hono 4 and 5. */
import type { Context, Env, MiddlewareHandler, Next } from "hono";
import { canonicalAddress } from "../config/address.ts";
import { addLimitHeaders, type Fields, limitHeaders } from "../http/limit-headers.ts";
import { problem, refusal } from "../http/problem.ts";
import type { Check, Decision, HeaderStyle, Subject } from "../types.ts";
import { type Client, release } from "./client.ts";
import { claim } from "./collisions.ts";
import type { WeirError } from "./errors.ts";
import { warnOnce } from "./warnings.ts";

const MAX_KEY_BYTES = 1024;
/** The customary status for a request whose client has gone. Only logs see it. */
const CLIENT_LEFT = 499;

type Metadata = Record<string, string | string[] | null | undefined>;
type From<E extends Env, T> = (context: Context<E>) => T | Promise<T>;

export interface RateLimitOptions<E extends Env> extends Pick<Check, "policy" | "limit" | "maxDelayMs"> {
  /** The client to check with, or a function that makes one for each request. */
  readonly client: Client | From<E, Client>;
  /** A unique key, or values for the policy's `metadata_keys`. Default: the client's address. */
  readonly key?: From<E, string | Metadata | null | undefined>;
  /** Returns the request's API key. Weir verifies it, and an invalid one gets 401. `key` may add metadata. */
  readonly apiKey?: From<E, string | null | undefined>;
  /** In place of `apiKey`, for a customer whom the app has authenticated itself. */
  readonly customer?: From<E, string | null | undefined>;
  /**
   * What to do if `key` returns nothing: count all such requests under one `shared` key (the default), count by `ip`,
   * let them `pass` unchecked, or `reject` them with 400.
   */
  readonly whenMissing?: "shared" | "ip" | "pass" | "reject";
  /** How many units a request costs. Default 1. */
  readonly cost?: number | From<E, number>;
  /** Return true to let a request pass without a check. */
  readonly skip?: From<E, boolean>;
  /** Answers a refused request. The limit headers and Retry-After are added to its response. */
  readonly onRefusal?: (context: Context<E>, decision: Decision) => Response | Promise<Response>;
  /** Which styles of rate limit header to send. Default `["ietf", "legacy"]`. */
  readonly headers?: readonly HeaderStyle[];
}

/** `c.get("rateLimit")` is the Decision, or undefined for a request that was not checked. */
export interface RateLimitVariables {
  rateLimit: Decision | undefined;
}

declare module "hono" {
  interface ContextVariableMap extends RateLimitVariables {}
}

/**
 * Makes middleware that checks each request with Weir. A refused request gets the same answer as from the gateway,
 * usually 429 with Retry-After. An allowed request goes on to the handler, and its response gets the rate limit
 * headers. A concurrency slot is freed when the response's body ends.
 *
 * @example
 * import { Hono } from "hono";
 * import { rateLimit } from "weir-limiter/hono";
 *
 * const app = new Hono();
 * app.use("/api/*", rateLimit({ client, policy: "api", key: (c) => c.req.header("x-user-id") }));
 */
export function rateLimit<E extends Env = Env>(options: RateLimitOptions<E>): MiddlewareHandler<E> {
  const { policy, limit, maxDelayMs, headers: styles = ["ietf", "legacy"] } = options;
  const isByAddress = !(options.key || options.apiKey || options.customer);
  const whenMissing = options.whenMissing ?? (isByAddress ? "ip" : "shared");
  // Two that count by address are known to collide now. Others only show it by the keys that they give.
  if (isByAddress) claim(options, "", limit?.per);

  return async (context, next) => {
    if (await options.skip?.(context)) return next();
    const subject = await subjectOf(context, options, whenMissing);
    if (subject === "pass") return next();
    if (subject === "reject")
      return problem(400, "The request has no key to be counted by.", { code: "missing_key" });
    if (new TextEncoder().encode(subject.key).length > MAX_KEY_BYTES)
      return problem(400, "The request's key must be at most 1,024 bytes.");

    const client = typeof options.client === "function" ? await options.client(context) : options.client;
    const cost = typeof options.cost === "function" ? await options.cost(context) : options.cost;
    const check = { policy, limit, maxDelayMs, cost, ...subject };
    const decision = await decide(context, client, check).catch((error) =>
      context.req.raw.signal.aborted ? new Response(null, { status: CLIENT_LEFT }) : missingKey(error),
    );
    if (decision instanceof Response) return decision;
    if (decision.limits[0]) claim(options, decision.key, decision.limits[0].periodMs ?? limit?.per);
    context.set("rateLimit", decision);
    const fields = limitHeaders([decision], styles, Date.now());
    if (decision.allowed)
      return proceed(context, next, fields, decision.ticket ? () => release(client, decision) : undefined);

    const standard = refusal(decision, fields, { request: context.req.raw });
    if (!options.onRefusal) return standard;
    const own = withHeaders(await options.onRefusal(context, decision), fields);
    for (const name of ["retry-after", "www-authenticate"]) {
      const value = standard.headers.get(name);
      if (value && !own.headers.has(name)) own.headers.set(name, value);
    }
    return own;
  };
}

/** Works out which key a request counts against. The policy decides what happens without an API key or customer. */
async function subjectOf<E extends Env>(
  context: Context<E>,
  options: RateLimitOptions<E>,
  whenMissing: RateLimitOptions<E>["whenMissing"],
): Promise<Check | "pass" | "reject"> {
  const key = withoutGaps(await options.key?.(context));
  const given = typeof key === "string" ? key && { key } : key && { metadata: key };
  if (options.apiKey || options.customer) {
    const apiKey = options.apiKey && ((await options.apiKey(context)) ?? "");
    const customer = options.apiKey ? undefined : await options.customer?.(context);
    const check = { ...given, ...(apiKey !== undefined && { apiKey }), ...(customer && { customer }) };
    return apiKey || customer || options.limit
      ? check
      : withAddress(check, context.req.header("cf-connecting-ip"));
  }
  if (given) return given;
  if (whenMissing === "pass" || whenMissing === "reject") return whenMissing;
  return { key: whenMissing === "ip" ? addressKey(context.req.header("cf-connecting-ip")) : "default" };
}

/** Adds the client's address to a check, for a policy that falls back on it with `when_missing: ip`. */
function withAddress(check: Check, header = ""): Check {
  if (check.key !== undefined || !canonicalAddress(header, 64)) return check;
  return { ...check, metadata: { $ip: header, ...check.metadata } };
}

/**
 * A disconnect cancels a Worker's handler and runs no `finally`. So the request's signal ends a wait, and also frees the
 * slot.
 */
function decide<E extends Env>(context: Context<E>, client: Client, check: Check): Promise<Decision> {
  const { signal } = context.req.raw;
  const deciding = client.check(check, signal, (work) => keepAlive(context, work));
  const guard = async (decision: Decision): Promise<void> => {
    if (!decision.ticket) return;
    signal.addEventListener("abort", () => keepAlive(context, release(client, decision)));
    if (signal.aborted) await release(client, decision);
  };
  keepAlive(
    context,
    deciding.then(guard, () => {}),
  );
  return deciding;
}

/** Answers 400 if the policy has `when_missing: reject`, as the gateway does. Any other error is thrown again. */
function missingKey(error: WeirError): Response {
  const { code, detail } = error;
  if (code === "missing_key") return problem(400, detail, { code });
  throw error;
}

/** Undefined for metadata that holds no value at all. */
function withoutGaps(key: string | Metadata | null | undefined): string | Subject["metadata"] {
  if (typeof key === "string") return key;
  const entries = Object.entries(key ?? {}).flatMap(([name, value]) =>
    value ? [[name, value] as const] : [],
  );
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
}

/** Runs the handler. A slot is freed when the response's body ends, or at once if there is none. */
async function proceed<E extends Env>(
  context: Context<E>,
  next: Next,
  fields: Fields,
  free: (() => Promise<void>) | undefined,
): Promise<void> {
  await next().catch(async (error: unknown) => {
    await free?.();
    throw error;
  });
  let { body } = context.res;
  if (free && body && context.req.method !== "HEAD") {
    const { readable, writable } = new TransformStream<Uint8Array, Uint8Array>();
    const piped = body.pipeTo(writable, { preventClose: true }).finally(free);
    keepAlive(
      context,
      piped.then(() => writable.close()).catch(() => {}),
    );
    body = readable;
  } else {
    await free?.();
  }
  const response = withHeaders(context.res, fields, body);
  // Cleared first, or Hono would copy the old response's headers over the new one's.
  context.res = undefined;
  context.res = response;
}

/** A copy, because the headers of a fetched or cached response cannot be changed. */
function withHeaders(original: Response, fields: Fields, body = original.body): Response {
  const response = new Response(body, original);
  addLimitHeaders(response.headers, fields);
  return response;
}

function keepAlive<E extends Env>(context: Context<E>, work: Promise<void>): void {
  try {
    context.executionCtx.waitUntil(work);
  } catch {
    // Outside Workers there is no such context, and nothing ends the work early.
  }
}

function addressKey(header: string | undefined): string {
  if (!header)
    warnOnce(
      "A request has no CF-Connecting-IP, and all such requests share one count. Give rateLimit a key.",
    );
  return `$ip:${canonicalAddress(header ?? "", 64) ?? ""}`;
}
