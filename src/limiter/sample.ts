/** Turns a decision into the sample that the metrics record. */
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
    requests: 1,
    cost: costs[0] ?? 0,
    size_bytes: costs[resolution.rule.strategies.indexOf("bytes")] ?? metricsContext.sizeBytes,
    duration_ms: durationMs,
    delay_ms: decision.delayMs,
    resolver_failures: resolution.classFailed || resolution.multiplierFailed ? 1 : 0,
    max_duration_ms: durationMs,
    max_in_flight: inFlight,
    passed_on: metricsContext.hasNext && decision.allowed ? 1 : 0,
  };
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
