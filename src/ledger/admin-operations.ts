/**
 * The admin operations on one key: block, terms, anchor and forget. Each is stored before it is confirmed. credit.ts
 * has the other one.
 */
import type { Limit } from "../algorithms/algorithm.ts";
import { windowAt } from "../algorithms/fixed-window.ts";
import type { KeyTerms } from "./billing.ts";
import {
  type Draft,
  draftAt,
  EMPTY_LEDGER,
  type Ledger,
  nextGeneration,
  type Plan,
  type Step,
} from "./ledger.ts";
import { closePeriod } from "./periods.ts";
import { applyPlan } from "./plan.ts";

/** An anchor this recent is taken to mean "now", and the new period starts exactly at it. */
const JUST_NOW_MS = 60_000;

export function block(ledger: Ledger, forMs: number, nowMs: number): Step<true> {
  const draft = draftAt(ledger, nowMs);
  draft.blockedUntilMs = draft.atMs + forMs;
  return done(draft);
}

export function setTerms(ledger: Ledger, plan: Plan, terms: KeyTerms | undefined, nowMs: number): Step<true> {
  const draft = draftAt(ledger, nowMs);
  // Apply the plan under the old terms first, because they held until this moment.
  applyPlan(draft, plan);
  draft.terms = terms;
  applyPlan(draft, plan);
  return done(draft);
}

/**
 * Sets the time that billing periods run from. A running period is closed if the new anchor moves its end. The result
 * is the anchor that is then in force.
 *
 * An anchor on an edge of the present periods changes nothing. So a payment handler can send each renewal's start, and
 * periods from 31 January do not move to the 28th when February's renewal is sent.
 */
export function setAnchor(
  ledger: Ledger,
  plan: Plan,
  anchorMs: number | undefined,
  nowMs: number,
): Step<{ readonly anchorMs: number | undefined }> {
  const hasEdgeAtAnchor = (limit: Limit): boolean =>
    anchorMs !== undefined &&
    ledger.anchorMs !== undefined &&
    windowAt(limit, anchorMs, ledger.anchorMs).startMs === anchorMs;
  if (ledger.anchorMs === anchorMs || plan.limits.filter(({ history }) => history).every(hasEdgeAtAnchor))
    return { ledger, result: { anchorMs: ledger.anchorMs }, change: "none" };

  const draft = draftAt(ledger, nowMs);
  applyPlan(draft, plan);
  draft.anchorMs = anchorMs;
  // A period ends after its last charge, even if that was in this very millisecond.
  if (draft.quotas?.some(({ period }) => period.lastMs === draft.atMs)) draft.atMs += 1;
  draft.quotas = draft.quotas?.map((quota) => {
    const { period } = quota;
    const { startMs, endMs } = windowAt(quota.limit, draft.atMs, anchorMs);
    if (endMs === period.endMs) return quota;
    // A waiting request is charged at its scheduled time, so the period must last until then.
    if (period.lastMs >= draft.atMs) return { ...quota, period: { ...period, endMs: period.lastMs + 1 } };
    const isJustNow = startMs > Math.max(period.lastMs, draft.atMs - JUST_NOW_MS);
    return closePeriod(draft, quota, isJustNow ? startMs : draft.atMs);
  });
  return { ...done(draft), result: { anchorMs } };
}

/** Erases everything. A request that is still in flight changes nothing when it is settled. */
export function forget(ledger: Ledger, nowMs: number): Step<true> {
  const generation = nextGeneration(draftAt(ledger, nowMs));
  return done({ ...EMPTY_LEDGER, generation, forgottenBefore: generation });
}

function done(ledger: Draft): Step<true> {
  return { ledger, result: true, change: "before_reply" };
}
