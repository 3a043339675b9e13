/** Turns a decision into the sample that the metrics record. */
import { OTHER_KEYS } from "../metrics/recorder.ts";
import type { Sample } from "../metrics/row.ts";
import type { Resolution } from "../policy/resolver.ts";
import type { Decision } from "../types.ts";

/** What the metrics are told of the request behind a check. */
export interface MetricsContext {
  readonly sizeBytes: number;
  /** True if another policy is checked after this one allows the request. */
  readonly hasNext: boolean;
}

export const SINGLE_CHECK: MetricsContext = { sizeBytes: 0, hasNext: false };

/** Stands for the policy of a route with `policy: none`. No policy can have this name. */
const NO_POLICY = "(none)";

interface Measured {
  readonly costs: readonly number[];
  readonly metricsContext: MetricsContext;
  readonly elapsedMs: number;
  readonly inFlight: number;
}

/** Builds the sample for one check. Its duration leaves out the time that the request was told to wait. */
export function sampleOf(decision: Decision, resolution: Resolution, measured: Measured): Sample {
  const { costs, metricsContext, elapsedMs, inFlight } = measured;
  const durationMs = Math.max(0, elapsedMs - decision.delayMs);
  return {
    policy: decision.policy,
    class: decision.class ?? "",
    decision: decisionLabelOf(decision),
    reason: decision.reason,
    source_kind: decision.sourceKind,
    rate_source: decision.rateSource,
    escalation: escalationOf(decision, resolution),
    key: decision.key,
    limit: decision.allowed ? "" : refusingLimitOf(decision),
    requests: 1,
    cost: costs[0] ?? 0,
    size_bytes: costs[resolution.rule.strategies.indexOf("bytes")] ?? metricsContext.sizeBytes,
    duration_ms: durationMs,
    delay_ms: decision.delayMs,
    resolver_failures: resolution.classFailed || resolution.multiplierFailed ? 1 : 0,
    max_duration_ms: durationMs,
    max_in_flight: inFlight,
    passed_on: metricsContext.hasNext && decision.allowed ? 1 : 0,
    upstream_failures: 0,
  };
}

/**
 * Builds the sample for a request that its upstream failed. `last` is the request's last decision, if it had one. That
 * check is counted already, so every other figure is 0.
 */
export function upstreamFailureOf(last: Decision | undefined): Sample {
  return {
    policy: last?.policy ?? NO_POLICY,
    class: last?.class ?? "",
    decision: last ? decisionLabelOf(last) : "accepted",
    reason: last?.reason ?? "skipped",
    source_kind: last?.sourceKind ?? "fallback",
    rate_source: last?.rateSource ?? "static",
    escalation: "",
    key: OTHER_KEYS,
    limit: "",
    requests: 0,
    cost: 0,
    size_bytes: 0,
    duration_ms: 0,
    delay_ms: 0,
    resolver_failures: 0,
    max_duration_ms: 0,
    max_in_flight: 0,
    passed_on: 0,
    upstream_failures: 1,
  };
}

/** Of several limits that refused, this names the one with the longest wait, whose figures the decision repeats. */
function refusingLimitOf({ reason, limits, limit, resetAfterMs }: Decision): string {
  if (reason === "blocked") return "";
  const tightest = limits.find(
    (each) => each.exceeded && each.limit === limit && each.resetAfterMs === resetAfterMs,
  );
  return tightest?.name ?? "";
}

function decisionLabelOf({ allowed, delayMs }: Decision): Sample["decision"] {
  if (!allowed) return "refused";
  return delayMs > 0 ? "delayed" : "accepted";
}

/** Says whether a `dynamic` limit was raised above its static rate. It is empty for any other limit. */
function escalationOf(
  { rateSource, limits }: Decision,
  { plan, multiplierFailed }: Resolution,
): Sample["escalation"] {
  if (!plan.dynamic) return "";
  if (rateSource === "degraded" || multiplierFailed) return "error";
  return (limits[0]?.limit ?? 0) > plan.limits[0].rate ? "success" : "skipped";
}
