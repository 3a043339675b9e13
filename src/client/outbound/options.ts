/** The options of `limitedFetch`, with their defaults and their checks. */
import type { BreakerOptions, Check } from "../../types.ts";
import { WeirError } from "../errors.ts";
import type { LimitedFetchEvent } from "./events.ts";

/** A timer that is set for longer than this fires at once. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

type Fingerprint = string | null | undefined;

export interface LimitedFetchOptions extends Pick<Check, "policy" | "limit" | "cost"> {
  /** Whose quota a request draws on. Default: its host. */
  readonly key?: string | ((request: Request) => string);
  /** What to do when the quota is used up: `wait` for room (the default), or `fail` at once with a RateLimitedError. */
  readonly whenLimited?: "wait" | "fail";
  /** The longest wait before each attempt. Default 30,000. */
  readonly maxWaitMs?: number;
  /** The longest that one reply can pause every caller. Default 60,000, and at most a day. */
  readonly maxPauseMs?: number;
  /** How long each attempt may take, from sending the request until the response's headers arrive. Default: no limit. */
  readonly timeoutMs?: number;
  /** How often to retry a request that is idempotent or has an Idempotency-Key. Default 2. */
  readonly retries?: number;
  /** The first retry waits between half of this and all of it, and each later one twice as long. Default 250. */
  readonly backoffMs?: number;
  readonly circuitBreaker?: BreakerOptions;
  /**
   * Lets identical calls in one isolate share one request and one charge. With `true`, Weir compares the method, URL,
   * headers and body. A function gives a fingerprint to compare in their place, or nothing for a call that must not be
   * shared.
   */
  readonly dedupe?: boolean | ((request: Request) => Fingerprint | Promise<Fingerprint>);
  /** Called at each step of a call. The call does not wait for it, and is not affected if it throws. */
  readonly onEvent?: (event: LimitedFetchEvent) => unknown;
  /** In a Worker, keeps the request alive until a slot is freed, a shared request has ended and `onEvent` is done. */
  readonly waitUntil?: (work: Promise<void>) => void;
  readonly fetch?: (request: Request) => Promise<Response>;
}

export type OutboundSettings = LimitedFetchOptions &
  Required<Pick<LimitedFetchOptions, "maxWaitMs" | "maxPauseMs" | "retries" | "backoffMs" | "fetch">>;

/** Fills in the defaults. Throws a WeirError that names an option which cannot work. */
export function settingsFrom(options: LimitedFetchOptions): OutboundSettings {
  const { retries = 2, backoffMs = 250, maxPauseMs = 60_000, fetch: send = fetch } = options;
  const { timeoutMs = 1, dedupe = false, onEvent } = options;
  const trials = options.circuitBreaker?.trials ?? 1;
  demand(
    Number.isFinite(timeoutMs) && timeoutMs > 0 && timeoutMs <= LONGEST_TIMER_MS,
    `timeoutMs must be a number above 0, and at most ${LONGEST_TIMER_MS}.`,
  );
  demand(Number.isInteger(trials) && trials > 0, "circuitBreaker.trials must be an integer above 0.");
  demand(["boolean", "function"].includes(typeof dedupe), "dedupe must be true, false or a function.");
  demand(!onEvent || typeof onEvent === "function", "onEvent must be a function.");
  const maxWaitMs = options.whenLimited === "fail" ? 0 : (options.maxWaitMs ?? 30_000);
  return { ...options, retries, backoffMs, maxPauseMs, maxWaitMs, fetch: send };
}

export function demand(isMet: unknown, message: string): asserts isMet {
  if (!isMet) throw new WeirError("invalid", message);
}
