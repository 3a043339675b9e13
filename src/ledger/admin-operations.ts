/**
 * The admin operations on one key: block, terms, credit, anchor and forget. Each is stored before it is confirmed.
 */
import { UNLIMITED } from "../algorithms/algorithm.ts";
import { DAY_MS } from "../algorithms/calendar.ts";
import { windowAt } from "../algorithms/fixed-window.ts";
import { withFundsCapped } from "../algorithms/stages.ts";
import { EMPTY_ARCHIVE, type KeyTerms, type Quota } from "./billing.ts";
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
import { putQuota, quotaNamed } from "./quotas.ts";

/** How long the id of a top-up is remembered, so that a retry does not add the credit twice. */
const CREDIT_ID_MS = 31 * DAY_MS;
/** The most top-ups that one key can have within `CREDIT_ID_MS`. */
export const MAX_CREDIT_IDS = 10_000;
/** An anchor this recent is taken to mean "now", and the new period starts exactly at it. */
const JUST_NOW_MS = 60_000;

export interface CreditInput {
  readonly plan: Plan;
  /** The name of a limit in the plan that has `history`. */
  readonly name: string;
  readonly amount: number;
  /** Identifies the top-up. It must be short, because the ledger stores it. */
  readonly id: string;
}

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
 * Adds credit, or removes it if `amount` is negative. A repeated id changes nothing. The result is the balance, or
 * null if the key has had too many top-ups to remember another id.
 */
export function addCredit(
  ledger: Ledger,
  { plan, name, amount, id }: CreditInput,
  nowMs: number,
): Step<number | null> {
  const draft = draftAt(ledger, nowMs);
  applyPlan(draft, plan);
  const quota = quotaNamed(draft, name) as Quota;
  const archive = draft.archive ?? EMPTY_ARCHIVE;
  const recent = archive.creditIds.filter(([, atMs]) => atMs + CREDIT_ID_MS > draft.atMs);
  if (recent.some(([known]) => known === id)) return { ledger, result: quota.credit, change: "none" };
  if (recent.length >= MAX_CREDIT_IDS) return { ledger, result: null, change: "none" };

  const credit = Math.min(UNLIMITED, Math.max(0, quota.credit + amount));
  putQuota(draft, { ...quota, credit });
  // The new credit must not pay for a late settlement in a period that has closed.
  const closed = archive.closed.map((period) =>
    period.name === name ? withFundsCapped({ period, credit: quota.credit }) : period,
  );
  draft.archive = { ...archive, closed, creditIds: [...recent, [id, draft.atMs]] };
  // This begins the stage that the new credit belongs to.
  applyPlan(draft, plan);
  return { ...done(draft), result: credit };
}

/**
 * Sets the time that billing periods run from. A new anchor closes every running period. Setting the same anchor
 * again changes nothing.
 */
export function setAnchor(
  ledger: Ledger,
  plan: Plan,
  anchorMs: number | undefined,
  nowMs: number,
): Step<true> {
  if (ledger.anchorMs === anchorMs) return { ledger, result: true, change: "none" };
  const draft = draftAt(ledger, nowMs);
  applyPlan(draft, plan);
  draft.anchorMs = anchorMs;
  // A period ends after its last charge, even if that was in this very millisecond.
  if (draft.quotas?.some(({ period }) => period.lastMs === draft.atMs)) draft.atMs += 1;
  draft.quotas = draft.quotas?.map((quota) => {
    const { period } = quota;
    // A waiting request is charged at its scheduled time, so the period must last until then.
    if (period.lastMs >= draft.atMs) return { ...quota, period: { ...period, endMs: period.lastMs + 1 } };
    const { startMs } = windowAt(quota.limit, draft.atMs, anchorMs);
    const isJustNow = startMs > Math.max(period.lastMs, draft.atMs - JUST_NOW_MS);
    return closePeriod(draft, quota, isJustNow ? startMs : draft.atMs);
  });
  return done(draft);
}

/** Erases everything. A request that is still in flight changes nothing when it is settled. */
export function forget(ledger: Ledger, nowMs: number): Step<true> {
  const generation = nextGeneration(draftAt(ledger, nowMs));
  return done({ ...EMPTY_LEDGER, generation, forgottenBefore: generation });
}

function done(ledger: Draft): Step<true> {
  return { ledger, result: true, change: "before_reply" };
}
