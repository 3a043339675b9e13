/** A `fetch` for calling a third party within its rate limit. */
import { Breaker, isUnreachable } from "../http/breaker.ts";
import type { BreakerOptions, Check, Decision } from "../types.ts";
import { untilBodyEnds } from "./body-end.ts";
import { type Client, release } from "./client.ts";
import { CircuitOpenError, RateLimitedError } from "./errors.ts";
import { statedQuota } from "./quota-headers.ts";
import { pause } from "./waiting.ts";

const IDEMPOTENT = ["GET", "HEAD", "OPTIONS", "PUT", "DELETE"];
const WORTH_RETRYING = [408, 429, 500, 502, 503, 504];
/** For a 429 that does not say how long to wait. */
const UNSTATED_PAUSE_MS = 1000;
const LONGEST_BACKOFF_MS = 10_000;
const LONGEST_PAUSE_MS = 86_400_000;
const MAX_BREAKERS = 1000;

/**
 * The circuit breakers by policy and key. The isolate shares them, since `limitedFetch` is often called per request.
 */
const breakers = new Map<string, Breaker>();

export interface LimitedFetchOptions extends Pick<Check, "policy" | "limit" | "cost"> {
  /** Whose quota a request draws on. Default: its host. */
  readonly key?: string | ((request: Request) => string);
  /** What to do when the quota is used up: `wait` for room (the default), or `fail` at once with a RateLimitedError. */
  readonly whenLimited?: "wait" | "fail";
  /** The longest wait before each attempt. Default 30,000. */
  readonly maxWaitMs?: number;
  /** The longest that one reply can pause every caller. Default 60,000, and at most a day. */
  readonly maxPauseMs?: number;
  /** How often to retry a request that is idempotent or has an Idempotency-Key. Default 2. */
  readonly retries?: number;
  /** The first retry waits between half of this and all of it, and each later one twice as long. Default 250. */
  readonly backoffMs?: number;
  readonly circuitBreaker?: BreakerOptions;
  /** In a Worker, keeps the request alive until a slot has been freed. */
  readonly waitUntil?: (freed: Promise<void>) => void;
  readonly fetch?: (request: Request) => Promise<Response>;
}

export type LimitedFetch = (input: string | URL | Request, init?: RequestInit) => Promise<Response>;

/**
 * Makes a `fetch` that shares a third party's quota with every other caller of the same key. It waits for room before
 * each request, and passes the reply's Retry-After and rate limit headers on to Weir.
 *
 * It rejects with a RateLimitedError if there is no room within `maxWaitMs`, and with a CircuitOpenError while the
 * circuit is open. When the retries are used up, it returns the last response or throws the last error.
 *
 * @example
 * import { limitedFetch } from "weir-limiter";
 *
 * const fetchPartner = limitedFetch(client, { limit: { rate: 10, per: "1s" } });
 * const response = await fetchPartner("https://partner.example.com/orders");
 */
export function limitedFetch(client: Client, options: LimitedFetchOptions = {}): LimitedFetch {
  const {
    policy,
    limit,
    cost,
    retries = 2,
    backoffMs = 250,
    maxPauseMs = 60_000,
    fetch: send = fetch,
  } = options;
  const maxWaitMs = options.whenLimited === "fail" ? 0 : (options.maxWaitMs ?? 30_000);

  /** Waits until Weir allows the call. If the key is paused during the wait, the call is refunded and waits again. */
  async function acquire(key: string, signal: AbortSignal): Promise<Decision> {
    const check = { policy, limit, key, cost };
    const endMs = Date.now() + maxWaitMs;
    let decision = await client.check({ ...check, maxDelayMs: 0 }, signal);
    if (decision.allowed) return decision;
    while (maxWaitMs > 0 && decision.reason !== "unavailable") {
      decision = await client.waitForTurn(
        { ...check, hold: true },
        { maxWaitMs: endMs - Date.now(), signal },
      );
      if (!decision.allowed) break;
      const now = decision.delayMs > 0 && (await client.lower({ policy, limit, key }).catch(() => {}));
      if (!now || now.pausedForMs === 0) return decision;
      await release(client, decision, 0);
    }
    throw new RateLimitedError(decision);
  }

  /** Settles the call's charge. If the call took a concurrency slot, that happens when the response's body ends. */
  async function releaseAfter(
    decision: Decision,
    response: Response,
    signal: AbortSignal,
  ): Promise<Response> {
    if (!decision.ticket || decision.limits.every(({ periodMs }) => periodMs)) {
      await release(client, decision);
      return response;
    }
    let freed = (): void => {};
    const freeing = new Promise<void>((resolve) => {
      freed = resolve;
    });
    options.waitUntil?.(freeing);
    return untilBodyEnds(response, signal, () => release(client, decision).then(freed));
  }

  /** Tells Weir what the reply says about the quota. Returns the wait that the reply asks for. */
  async function reportQuota(response: Response, key: string, decision: Decision): Promise<number> {
    const { remaining, waitMs = response.status === 429 ? UNSTATED_PAUSE_MS : 0 } = statedQuota(
      response,
      Date.now(),
      cost || 1,
    );
    const isLower = remaining < (decision.limits[0]?.remaining ?? 0);
    const pauseMs = Math.min(waitMs, maxPauseMs, LONGEST_PAUSE_MS);
    if (isLower || pauseMs > 0)
      await client.lower({ policy, limit, key, pauseMs, ...(isLower && { remaining }) }).catch(() => {});
    return waitMs;
  }

  async function attempt(
    request: Request,
    key: string,
  ): Promise<{ response?: Response; error?: unknown; waitMs: number }> {
    const breaker = options.circuitBreaker && breakerFor(`${policy} ${key}`, options.circuitBreaker);
    const openMs = breaker?.waitMs(Date.now());
    if (openMs) throw new CircuitOpenError(openMs);
    const decision = await acquire(key, request.signal);
    const finish = breaker?.begin(Date.now());
    if (breaker && !finish) {
      await release(client, decision, 0);
      throw new CircuitOpenError(breaker.waitMs(Date.now()));
    }
    try {
      const response = reached(await send(request));
      finish?.(response.status < 500, Date.now());
      const waitMs = await reportQuota(response, key, decision);
      return { response: await releaseAfter(decision, response, request.signal), waitMs };
    } catch (error) {
      if (request.signal.reason?.name !== "AbortError") finish?.(false, Date.now());
      await release(client, decision);
      if (request.signal.aborted) throw error;
      return { error, waitMs: 0 };
    }
  }

  return async (input, init) => {
    const request = new Request(input, init);
    const key =
      typeof options.key === "function" ? options.key(request) : (options.key ?? new URL(request.url).host);
    const isRepeatable = IDEMPOTENT.includes(request.method) || request.headers.has("idempotency-key");
    for (let retry = 0; ; retry += 1) {
      const isLast = !isRepeatable || !(retry < retries);
      const { response, error, waitMs } = await attempt(isLast ? request : (request.clone() as Request), key);
      if (response && (isLast || waitMs > maxWaitMs || !WORTH_RETRYING.includes(response.status)))
        return response;
      if (isLast) throw error;
      response?.body?.cancel().catch(() => {});
      const jitteredMs = Math.min(backoffMs * 2 ** retry, LONGEST_BACKOFF_MS) * (1 - Math.random() / 2);
      await pause(waitMs + jitteredMs, request.signal);
    }
  };
}

/** Throws for Cloudflare's own page about a server that it could not reach, as `fetch` does elsewhere. */
function reached(response: Response): Response {
  const { status, body } = response;
  if (!isUnreachable(status)) return response;
  body?.cancel().catch(() => {});
  const error = new TypeError(`The server could not be reached (${status}).`);
  throw Object.assign(error, { code: "upstream_unreachable", status });
}

function breakerFor(name: string, options: BreakerOptions): Breaker {
  const breaker = breakers.get(name) ?? new Breaker(options);
  breakers.delete(name);
  breakers.set(name, breaker);
  if (breakers.size > MAX_BREAKERS) breakers.delete(breakers.keys().next().value as string);
  return breaker;
}
