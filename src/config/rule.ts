import { isBucket, isSlots, type Limit } from "../algorithms/algorithm.ts";
import { canLease } from "../ledger/lease.ts";
import type { Plan } from "../ledger/ledger.ts";
import { withHistory } from "./history.ts";
import { buildLimit, either } from "./limit.ts";
import type { Rule } from "./model.ts";
import { type Report, under } from "./problems.ts";
import type { LimitFields, PolicyFields, RuleFields } from "./schema.ts";
import { MAX_UNITS } from "./values.ts";

/** No check waits longer than this for its turn. */
export const MAX_DELAY_MS = 300_000;
const MAX_NAMED_LIMITS = 8;

/** The rule of a class or override, or of the top level if `own` is the policy itself. */
export function buildRule(own: RuleFields, policy: PolicyFields, report: Report): Rule {
  const inherited: RuleFields = own === policy ? {} : policy;
  const ownLimits = new Map(Object.entries(own.limits ?? {}));
  const inheritedLimits = new Map(Object.entries(inherited.limits ?? {}));
  const names = [...new Set([...inheritedLimits.keys(), ...ownLimits.keys()])];
  if (ownLimits.size > 0 && names.length > MAX_NAMED_LIMITS) {
    report(["limits"], `may hold at most ${MAX_NAMED_LIMITS} limits, inherited ones included`);
  }

  const limitNamed = (name: string, mine: LimitFields, above: LimitFields, here: Report): Limit =>
    withHistory(buildLimit(name, mine, above, here), mine, own === policy ? undefined : above, policy, here);
  const limits: Plan["limits"] = [
    limitNamed("", own, inherited, report),
    ...names.map((name) =>
      limitNamed(
        name,
        ownLimits.get(name) ?? {},
        inheritedLimits.get(name) ?? {},
        under(report, "limits", name),
      ),
    ),
  ];
  const strategies = [
    own.strategy ?? inherited.strategy ?? "requests",
    ...names.map(
      (name) => ownLimits.get(name)?.strategy ?? inheritedLimits.get(name)?.strategy ?? "requests",
    ),
  ];
  const isStatic = staticOf(own, report) ?? staticOf(inherited) ?? false;
  const models = own.models ?? inherited.models;
  const delays = (own.throttle_behavior ?? inherited.throttle_behavior) === "delay";

  const counts = [own, ...ownLimits.values()].some(({ strategy = "requests" }) => strategy !== "requests");
  if (policy.guard && counts)
    report(["strategy"], "must be requests in a guard, because a guard counts attempts");
  if (policy.type === "global") checkLeasable(own, limits, policy.shards ?? 1, report);
  if (own.lockout?.ms && limits.every(isSlots))
    report(
      ["lockout"],
      "needs a limit other than concurrency, because a refusal for want of a slot starts no lock-out",
    );
  if (policy.adaptive && !isStatic && own.algorithm && !isBucket(own.algorithm)) {
    report(
      ["algorithm"],
      "must be token_bucket or leaky_bucket with adaptive, because adaptive changes a bucket's burst",
    );
  }
  return {
    plan: isStatic ? { limits } : { limits, ...movement(policy, limits[0]) },
    strategies,
    models: models?.includes("*") ? undefined : models?.map((pattern) => ({ pattern })),
    message: own.message ?? inherited.message,
    mode: own.mode ?? inherited.mode ?? "enforce",
    maxDelayMs: defaultDelayMs(limits, delays, (own.max_delay ?? inherited.max_delay)?.ms),
    lockoutMs: (own.lockout ?? inherited.lockout)?.ms || undefined,
    weight: own.weight ?? inherited.weight,
  };
}

/** A leaky bucket always queues, and unless `max_delay` is given its own size is the only bound. */
export function defaultDelayMs(limits: readonly Limit[], delays: boolean, maxDelayMs?: number): number {
  if (limits.some(({ algorithm }) => algorithm === "leaky_bucket")) return maxDelayMs ?? MAX_DELAY_MS;
  return delays ? (maxDelayMs ?? 5000) : 0;
}

export function dynamicWindowMs(dynamic: PolicyFields["dynamic_limits"]): number {
  return dynamic?.window_duration?.ms ?? 120_000;
}

function staticOf(given: RuleFields, report?: Report): boolean | undefined {
  return either<boolean, "disable_dynamic" | "static_only">(given, "disable_dynamic", "static_only", report);
}

function movement({ dynamic_limits: dynamic, adaptive }: PolicyFields, main: Limit): Omit<Plan, "limits"> {
  if (dynamic?.enabled) {
    return {
      dynamic: {
        windowMs: dynamicWindowMs(dynamic),
        multiplier: dynamic.window_multiplier ?? dynamic.default_window_multiplier ?? 1.3,
        minRate: dynamic.min_rate ?? main.rate,
        maxRate: dynamic.max_rate ?? MAX_UNITS,
      },
    };
  }
  if (!adaptive) return {};
  const { min_burst: minBurst, max_burst: maxBurst, step, interval, rejection_threshold } = adaptive;
  return {
    adaptive: { minBurst, maxBurst, step, intervalMs: interval.ms, thresholdPercent: rejection_threshold },
  };
}

/** Reports only what `own` itself says, so that a fault at the top level is not repeated for each class. */
function checkLeasable(own: RuleFields, limits: readonly Limit[], shards: number, report: Report): void {
  if (own.throttle_behavior === "delay") {
    report(
      ["throttle_behavior"],
      "cannot be delay with type: global, because isolates share no queue; use type: durable",
    );
  }
  if (own.lockout?.ms) {
    report(
      ["lockout"],
      "cannot be used with type: global, because a lease or a shard can refuse a key that is within its limit; use type: durable",
    );
  }
  for (const limit of limits) {
    const written = limit.name ? own.limits?.[limit.name] : own;
    const here = limit.name ? under(report, "limits", limit.name) : report;
    if (written?.algorithm && !canLease(limit)) {
      here(
        ["algorithm"],
        `${limit.algorithm} cannot be used with type: global, because a Durable Object must see each request; use type: durable`,
      );
    }
    for (const field of ["rate", "burst"] as const) {
      if (written?.[field] && limit[field] < shards)
        here([field], `is too small to divide among ${shards} shards`);
    }
  }
}
