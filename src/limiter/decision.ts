/** Builds the `Decision` that a caller gets, from the ledger's `Verdict`, the key's class and the rule's mode. */

import { isSlots } from "../algorithms/algorithm.ts";
import { reportedName } from "../config/limit.ts";
import type { Policy } from "../config/model.ts";
import { unitOf } from "../config/strategy.ts";
import { refusalStatus } from "../http/problem.ts";
import type { Denial } from "../keys/authenticate.ts";
import type { LimitReading, Verdict } from "../ledger/decide.ts";
import type { Resolution } from "../policy/resolver.ts";
import { applyMode } from "../policy/shadow.ts";
import type { Decision, LimitStatus, NotInPlan } from "../types.ts";
import type { BackendResult } from "./backend.ts";
import type { Target } from "./backends.ts";
import { type CheckSubject, needsLedger } from "./check-request.ts";

const RETRY_OUTAGE_MS = 1000;
/** The statuses of the refusals that carry a rule's `message`. */
const WITH_MESSAGE = [403, 429];

/** Returns the decision for a check. `result` is undefined if no ledger was needed, or if it could not be reached. */
export function decisionOf(
  subject: CheckSubject,
  resolution: Resolution,
  costs: readonly number[],
  result: BackendResult | undefined,
  lack?: NotInPlan,
): Decision {
  const { rule } = resolution;
  const decision =
    lack && !applyMode(rule, "not_in_plan").allowed
      ? baseDecision(subject, resolution, "not_in_plan")
      : decisionOfLimits(subject, resolution, costs, result);
  if (lack) {
    decision.notInPlan = lack;
    if (decision.allowed && decision.reason !== "unavailable") decision.reason = "shadow";
  }
  if (rule.message && !decision.allowed && WITH_MESSAGE.includes(refusalStatus(decision.reason)))
    decision.message = rule.message;
  return decision;
}

function decisionOfLimits(
  subject: CheckSubject,
  resolution: Resolution,
  costs: readonly number[],
  result: BackendResult | undefined,
): Decision {
  if (!needsLedger(subject, resolution.rule))
    return baseDecision(subject, resolution, subject.skipped ? "skipped" : "blocked");
  if (!result) return baseDecision(subject, resolution, "unavailable");
  const { verdict, isDegraded } = result;
  const decision = decisionFromVerdict(subject, resolution, verdict.costs ?? costs, verdict);
  if (isDegraded) decision.rateSource = "degraded";
  return decision;
}

function decisionFromVerdict(
  target: Target,
  resolution: Resolution,
  costs: readonly number[],
  verdict: Verdict,
): Decision {
  const { outcome, waitMs, readings } = verdict;
  const { plan, rule } = resolution;
  const limits = plan.limits.map(({ name, algorithm, perMs }, index) => {
    const { rate, remaining, resetAfterMs, shortMs } = readings[index] as LimitReading;
    const status: LimitStatus = {
      name: reportedName(target.policy.name, name),
      limit: rate === 0 ? 0 : Math.max(1, Math.round(rate)),
      // A blocked key has nothing left to spend, but a check of cost 0 still shows its real count.
      remaining: outcome === "blocked" && costs.some(Boolean) ? 0 : remaining,
      resetAfterMs,
    };
    if (!isSlots({ algorithm })) status.periodMs = perMs;
    const unit = unitOf(rule.strategies[index]);
    if (unit) status.unit = unit;
    if (shortMs > 0) status.exceeded = true;
    return status;
  });
  const { limit, remaining, resetAfterMs } = limits[tightestLimit(readings, costs)] as LimitStatus;

  const decision = baseDecision(target, resolution, outcome === "allowed" ? "under_limit" : outcome);
  if (decision.rateSource === "static" && readings[0]?.rate !== (verdict.staticRate ?? plan.limits[0].rate))
    decision.rateSource = "dynamic";
  if (!decision.allowed && waitMs !== Infinity) decision.retryAfterMs = waitMs;
  decision.limit = limit;
  if (verdict.isLockedOut) decision.lockedOut = true;
  decision.remaining = outcome === "blocked" || verdict.isLockedOut ? 0 : remaining;
  decision.resetAfterMs =
    verdict.isLockedOut && waitMs !== Infinity ? Math.max(resetAfterMs, waitMs) : resetAfterMs;
  decision.limits = limits;
  return decision;
}

/** Builds a decision without a ledger's figures. It is complete for a check that reached no ledger. */
function baseDecision({ policy, key }: Target, resolution: Resolution, found: Decision["reason"]): Decision {
  const [main] = resolution.plan.limits;
  const { allowed, reason } = applyMode(resolution.rule, found);
  const isOutage = found === "unavailable";
  let rateSource: Decision["rateSource"] = "static";
  if (isOutage) rateSource = "degraded";
  else if (resolution.classFailed || resolution.multiplierFailed) rateSource = "fallback";
  const retryAfterMs = isOutage ? RETRY_OUTAGE_MS : null;
  return {
    allowed,
    reason,
    policy: policy.name,
    key,
    class: resolution.class,
    sourceKind: resolution.sourceKind,
    rateSource,
    limit: main.rate,
    remaining: found === "skipped" ? main.burst : 0,
    resetAfterMs: 0,
    retryAfterMs: allowed ? 0 : retryAfterMs,
    delayMs: 0,
    limits: [],
  };
}

/** The decision for a failed API key check. Shadow mode does not waive it. */
export function deniedDecision(policy: Policy, resolution: Resolution, reason: Denial): Decision {
  const decision = { ...baseDecision({ policy, key: "" }, resolution, "blocked"), reason, limit: 0 };
  return reason === "unavailable"
    ? { ...decision, rateSource: "fallback", retryAfterMs: RETRY_OUTAGE_MS }
    : decision;
}

/** Updates a decision in place after its request has waited for `delayMs`, which brings each reset closer. */
export function afterWaiting(decision: Decision, delayMs: number): Decision {
  decision.delayMs = delayMs;
  for (const status of [decision, ...decision.limits])
    status.resetAfterMs = Math.max(0, status.resetAfterMs - delayMs);
  return decision;
}

/**
 * Returns the index of the limit that the decision reports at its top level. That is the limit with the longest wait.
 * Among equal waits, it is the one with room for the fewest checks like this one.
 */
function tightestLimit(readings: readonly LimitReading[], costs: readonly number[]): number {
  const room = (index: number): number => (readings[index] as LimitReading).remaining / (costs[index] || 1);
  return readings.reduce((best, { shortMs }, index) => {
    const bestMs = (readings[best] as LimitReading).shortMs;
    return shortMs > bestMs || (shortMs === bestMs && room(index) < room(best)) ? index : best;
  }, 0);
}
