/** The public types: what a caller sends to Weir and gets back, over HTTP and RPC alike. */

export type AlgorithmName =
  | "token_bucket"
  | "gcra"
  | "leaky_bucket"
  | "fixed_window"
  | "sliding_window"
  | "sliding_log"
  | "concurrency";

/**
 * A limit that is given with the check instead of in the config. Each combination of key, name, algorithm and `per` is
 * counted separately.
 */
export interface InlineLimit {
  /** Separates this limit from similar ones on the same key. Up to 64 letters, digits, `_` and `-`. */
  name?: string;
  /** How many units are allowed in each `per`. */
  rate: number;
  /** A duration such as `500ms` or `1m30s`, or a word from `second` to `year`. Default `1s`. */
  per?: string;
  burst?: number;
  algorithm?: AlgorithmName | (string & {});
}

/** Names the policy and the key to count by. Give `key` or `metadata`, not both. */
export interface Subject {
  /** The policy's name in the config. Default `"default"`. */
  policy?: string;
  /** The key to count by, such as a user's id. It is used exactly as given, and may be up to 1,024 bytes. */
  key?: string;
  /** Values for the policy's `metadata_keys`. */
  metadata?: Record<string, string | string[]>;
  /** Short for `metadata: { "$api_key.customer": customer }`. */
  customer?: string;
}

/** A request to spend some of a key's limit. */
export interface Check extends Subject {
  /** The API key that a client sent. It supplies the `$api_key` parts. An invalid one is refused as `unauthorized`. */
  apiKey?: string | null | undefined;
  /** How many units to charge, as an integer. A cost of 0 reads the limit without charging. Default 1. */
  cost?: number;
  /** Costs for individual limits, by their names under `limits`. Each replaces `cost` for that limit. */
  costs?: Record<string, number>;
  /** A limit to apply in place of the policy's limits. */
  limit?: InlineLimit;
  /** If the limit has no room now, wait up to this long for room before refusing. */
  maxDelayMs?: number;
  /** Return a ticket, with which `settle` can correct the cost later. A concurrency limit implies this. */
  hold?: boolean;
}

/** The state of one limit after a check. */
export interface LimitStatus {
  /** `<policy>` for the main limit, `<policy>.<name>` for the others. */
  name: string;
  limit: number;
  remaining: number;
  resetAfterMs: number;
  /** The period that `limit` is counted over. Absent for a concurrency limit. */
  periodMs?: number;
  /** What the limit counts, if it is one of these three. Money is in millionths of the currency unit. */
  unit?: "bytes" | "tokens" | "money";
  /** Present on the limits that refused the check. */
  exceeded?: true;
}

/** The answer to a check. Act on `allowed`. The other fields say why, and how much is left. */
export interface Decision {
  allowed: boolean;
  reason:
    | "under_limit"
    | "over_limit"
    | "too_costly"
    | "blocked"
    | "not_in_plan"
    | "shadow"
    | "skipped"
    | "unavailable"
    | "unauthorized";
  policy: string;
  key: string;
  class: string | null;
  sourceKind: "override" | "class" | "fallback";
  /**
   * Where the rate came from. `fallback` means that the resolver failed, and `degraded` that the Durable Object did.
   */
  rateSource: "static" | "dynamic" | "fallback" | "degraded";
  /** The effective rate of the tightest limit, which the next two fields also describe. */
  limit: number;
  remaining: number;
  /** The time until the limit is full again. */
  resetAfterMs: number;
  /** How long to wait before trying again. It is 0 if the check was allowed, and null if waiting cannot help. */
  retryAfterMs: number | null;
  /** How long Weir delayed the check before answering. The caller need not wait any longer. */
  delayMs: number;
  /** Present if the key is locked out under `lockout`. The reason is then `over_limit`, or `shadow` in shadow mode. */
  lockedOut?: true;
  limits: LimitStatus[];
  /** Present if the key's plan lacks the route or the model, even if shadow mode lets the check pass. */
  notInPlan?: NotInPlan;
  /** The rule's `message`, on a refusal that the gateway would answer with 429 or 403. */
  message?: string;
  /** Present if the charge is held. Pass it to `settle` to correct the cost, or to free a concurrency slot. */
  ticket?: string;
  /** The customer who owns the check's API key, if it had a valid one. */
  customer?: string;
}

/** What a plan does not include. */
export interface NotInPlan {
  /** The model, cut to 128 characters. Absent if it is the route that the plan lacks. */
  model?: string;
  /** The classes that may make this request. */
  classes: string[];
}

/** The answer to checks that must pass together. */
export interface Decisions {
  allowed: boolean;
  /**
   * One decision for each check, in order. After a refusal, it holds only those that were made, with the refusal last.
   */
  decisions: Decision[];
}

/** Whom an API key stands for. */
export interface KeyHolder {
  /** The API key's id, which is not secret. */
  id: string;
  customer: string;
  tags: Record<string, string>;
}

/** The real cost of a held check. A limit that neither field covers keeps its estimate. */
export interface Settlement {
  ticket: string;
  cost?: number;
  costs?: Record<string, number>;
}

export interface Settled {
  /** False if the ticket was settled before, has expired or was never issued. */
  settled: boolean;
}

/**
 * A subject as an operator types it. A `key` that spells out the policy's parts is converted to the key that requests
 * are counted by.
 */
export interface WrittenSubject extends Subject {
  /** Use `key` exactly as given, as a check does. */
  exact?: boolean;
}

/** Names the key whose limits are to be refilled. */
export interface Reset extends WrittenSubject {
  /** The inline limit to reset, or one name under `limits`. Default: all the policy's limits. */
  limit?: InlineLimit | string;
}

/** Tells Weir that a third party has less quota left than Weir has counted. It never adds capacity. */
export interface Lowering extends Subject {
  limit?: InlineLimit;
  /** Reduce what is left of the main limit to at most this. */
  remaining?: number;
  /** Allow no checks on the key for this long, up to a day. */
  pauseMs?: number;
}

export interface Lowered {
  /** How much longer the key is paused, or 0 if it is not. */
  pausedForMs: number;
}

/** Weir calls this when a check begins to wait. Resolving with true ends the wait, and refunds the check. */
export type UntilLeft = () => Promise<boolean>;

/** The `Limiter` entrypoint, as a service binding offers it. */
export interface LimiterBinding {
  check(check: Check, untilLeft?: UntilLeft): Promise<Decision>;
  checkMany(checks: Check[], untilLeft?: UntilLeft): Promise<Decision[]>;
  checkAll(checks: Check[], untilLeft?: UntilLeft): Promise<Decisions>;
  settle(settlement: Settlement): Promise<Settled>;
  reset(reset: Reset): Promise<{ reset: true }>;
  lower(lowering: Lowering): Promise<Lowered>;
}

export type HeaderStyle = "ietf" | "draft7" | "legacy";

/** Functions that take the place of `class_resolver` and `window_configurator` in every policy. */
export interface Hooks {
  /** Returns a key's class. Any result that is not the name of one of the policy's classes means no class. */
  resolveClass?(key: string, policy: string): string | null | undefined | Promise<string | null | undefined>;
  /** Returns a key's dynamic multiplier. Any result that is not a number of 0 or more means the default. */
  multiplier?(
    key: string,
    windowMs: number,
    policy: string,
  ): number | null | undefined | Promise<number | null | undefined>;
}

export interface WeirOptions extends Hooks {
  /** What limits.yaml would hold: YAML or JSON text, or an object. */
  readonly config: string | object;
}

/** Settings for a circuit breaker, which stops calls to a server that keeps failing. */
export interface BreakerOptions {
  /** The circuit opens after this many failures in a row. Default 5, unless `failurePercent` is given. */
  readonly failures?: number | undefined;
  /** The circuit opens once this percentage of the last `window` calls has failed. */
  readonly failurePercent?: number | undefined;
  /** How many recent calls `failurePercent` looks at. Default 20. */
  readonly window?: number | undefined;
  /** How long the circuit stays open before trial calls are allowed. Default 30,000. */
  readonly openMs?: number | undefined;
  /** How many trial calls are allowed. All of them must succeed to close the circuit. Default 1. */
  readonly trials?: number | undefined;
}
