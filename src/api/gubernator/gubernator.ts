/** Gubernator's GetRateLimits, translated onto Weir's own limits. */
import type { Limit } from "../../algorithms/algorithm.ts";
import { windowAt } from "../../algorithms/fixed-window.ts";
import { durationMs } from "../../config/duration.ts";
import { digestSpelling, exceedsBytes, MAX_KEY_BYTES } from "../../config/key-part.ts";
import type { Config, Policy } from "../../config/model.ts";
import { MAX_UNITS } from "../../config/values.ts";
import type { LimitReading } from "../../ledger/decide.ts";
import type { Plan } from "../../ledger/ledger.ts";
import type { Operation } from "../../ledger/operations.ts";
import type { Limiter } from "../../limiter/limiter.ts";
import { type Caller, outliving } from "../../runtime.ts";
import { parse } from "../input.ts";
import { policyNamed, ruleFor } from "../subject.ts";
import { BEHAVIORS, type GubernatorItem, type ItemAnswer, rateLimitsSchema } from "./schema.ts";

const GREGORIAN = ["minute", "hour", "day", "week", "month", "year"] as const;
/** Both a duration and a Unix time may reach about 300 years. */
const LARGEST_MS = 1e13;

export const HEALTH = {
  status: "healthy",
  message: "",
  peer_count: 1,
  advertise_address: "",
  local_peers: [],
  region_peers: [],
};

export class Gubernator {
  readonly #limiter: Limiter;
  readonly #policy: Policy;

  /** Timeout, failure choice and placement are the default policy's. Metrics get a name of their own. */
  constructor(config: Config, limiter: Limiter) {
    this.#limiter = limiter;
    this.#policy = { ...policyNamed(config), name: "(gubernator)" };
  }

  async getRateLimits(input: unknown, caller: Caller): Promise<{ responses: ItemAnswer[] }> {
    const items = parse(rateLimitsSchema, input).requests ?? [];
    return {
      responses: await outliving(caller, Promise.all(items.map((item) => this.#answer(item, caller)))),
    };
  }

  async #answer(item: GubernatorItem, caller: Caller): Promise<ItemAnswer> {
    const fault = faultIn(item);
    if (fault) return failure(fault);
    const limit = limitOf(item);
    const plan: Plan = { limits: [limit] };
    const isLeaky = item.algorithm === 1;
    const clockMs = item.createdAtMs;
    const resets = has(item, "RESET_REMAINING");
    const hits = resets && !isLeaky ? 0 : (item.hits ?? 0);

    // Resetting the other algorithm's limit is what makes a switch start afresh.
    const before: Operation[] = [
      { kind: "reset", name: resets ? undefined : isLeaky ? "token" : "leaky", clockMs },
    ];
    if (hits < 0)
      before.push({
        kind: "settle",
        receipt: { limits: plan.limits, costs: [-hits] },
        actual: { cost: 0 },
        clockMs,
      });
    const subject = { policy: this.#policy, scope: "gubernator api", key: keyOf(item), rule: ruleFor(limit) };
    const drain = has(item, "DRAIN_OVER_LIMIT");
    const check = { kind: "check", plan, costs: [Math.max(0, hits)], maxDelayMs: 0, clockMs, drain } as const;
    const verdict = await this.#limiter.checkAfter(subject, before, check, caller);
    if (!verdict) return { ...failure("the key's Durable Object is unavailable"), status: "OVER_LIMIT" };

    const { remaining, resetAfterMs } = verdict.readings[0] as LimitReading;
    const nowMs = clockMs ?? verdict.atMs;
    let resetMs = nowMs + (resetAfterMs || limit.perMs);
    if (limit.algorithm === "token_bucket")
      resetMs = nowMs + Math.ceil(((limit.burst - remaining) * limit.perMs) / limit.rate);
    else if (resets) resetMs = 0;
    else if (has(item, "DURATION_IS_GREGORIAN")) resetMs = windowAt(limit, nowMs).endMs - 1;
    return {
      ...failure(""),
      status: verdict.outcome === "allowed" ? "UNDER_LIMIT" : "OVER_LIMIT",
      limit: String(limit.rate),
      remaining: String(remaining),
      reset_time: String(Math.min(resetMs, Number.MAX_SAFE_INTEGER)),
    };
  }
}

function has({ behavior }: GubernatorItem, flag: keyof typeof BEHAVIORS): boolean {
  return ((behavior ?? 0) & BEHAVIORS[flag]) !== 0;
}

/** The first two messages are Gubernator's own, since its clients may match on them. */
function faultIn(item: GubernatorItem): string | undefined {
  if (!item.uniqueKey) return "field 'unique_key' cannot be empty";
  if (!item.name) return "field 'namespace' cannot be empty";
  const ranges = [
    ["hits", item.hits, -MAX_UNITS, MAX_UNITS],
    ["limit", item.limit, 0, MAX_UNITS],
    ["burst", item.burst, 0, MAX_UNITS],
    ["duration", item.duration, 0, has(item, "DURATION_IS_GREGORIAN") ? GREGORIAN.length - 1 : LARGEST_MS],
    ["created_at", item.createdAtMs, 0, LARGEST_MS],
  ] as const;
  const [field, , least, most] =
    ranges.find(([, value, min, max]) => value && (value < min || value > max)) ?? [];
  return field && `field '${field}' must be from ${least} to ${most}`;
}

/** Gubernator's TOKEN_BUCKET is a fixed window from the first hit, and its LEAKY_BUCKET is a token bucket. */
function limitOf(item: GubernatorItem): Limit {
  const rate = item.limit ?? 0;
  const unit = has(item, "DURATION_IS_GREGORIAN") ? GREGORIAN[item.duration ?? 0] : undefined;
  const perMs = (unit ? durationMs(unit) : item.duration) || 1;
  const name = item.algorithm === 1 ? "leaky" : "token";
  if (name === "leaky" && rate > 0)
    return { name, algorithm: "token_bucket", rate, perMs, burst: item.burst || rate, keepsRemaining: true };
  const window: Limit = { name, algorithm: "fixed_window", rate, perMs, burst: rate };
  return unit === "minute" || unit === "hour" ? window : { ...window, start: unit ?? "first_hit" };
}

function keyOf({ name, uniqueKey }: GubernatorItem): string {
  const key = JSON.stringify([name, uniqueKey]);
  return exceedsBytes(key, MAX_KEY_BYTES) ? digestSpelling(key) : key;
}

function failure(error: string): ItemAnswer {
  return { status: "UNDER_LIMIT", limit: "0", remaining: "0", reset_time: "0", error, metadata: {} };
}
