/**
 * Settling replaces a charge by what the work really cost, and frees its slots. It obeys three laws:
 *
 * 1. A charge is settled once, against the limits that it was charged to. The receipt names those limits, and a hold is
 *    removed when it is settled.
 * 2. A charge that is refunded in full, with nothing in between, leaves allowance, credit and overdraft as they were.
 * 3. When charges overlap, the key ends with no less credit than if each had had its final size from the start. It gets
 *    back no credit that was spent before they began. algorithms/stages.ts has the arithmetic for laws 2 and 3.
 */
import { isSlots, type Limit } from "../algorithms/algorithm.ts";
import type { Correction } from "./counter.ts";
import { currentGeneration, type Draft, draftAt, type Ledger, type Step, type WriteNeed } from "./ledger.ts";
import { meters } from "./meters.ts";
import { counterFor } from "./plan.ts";
import { quotaCharged, quotas, withoutHistory } from "./quotas.ts";
import { type Receipt, takeHold } from "./receipts.ts";

/** What a piece of work really cost. A limit that neither field covers keeps what it was charged. */
export interface ActualCost {
  readonly cost?: number | undefined;
  /** By limit name, in place of `cost`. */
  readonly costs?: ReadonlyMap<string, number> | undefined;
}

export interface SettleInput {
  /** Names a hold. A settlement that gives only this is safe to repeat. */
  readonly holdId?: string | undefined;
  /**
   * Used if no hold is found. The ledger cannot tell whether it has seen a receipt before, so send one at most once.
   * Without a time, it stands for an adjustment that belongs to no particular charge.
   */
  readonly receipt?: (Pick<Receipt, "limits" | "costs"> & Partial<Receipt>) | undefined;
  readonly actual: ActualCost;
}

export const FULL_REFUND: ActualCost = { cost: 0 };

export function actualUnder({ cost, costs }: ActualCost, name: string): number | undefined {
  return costs?.get(name) ?? cost;
}

/** An actual cost with one figure for each of these limits. */
export function costsByName(limits: readonly Limit[], costs: readonly number[]): ActualCost {
  return { costs: new Map(limits.map(({ name }, at) => [name, costs[at] ?? 0])) };
}

/** Settles a charge. If the charge is not known, nothing changes and the result is false. */
export function settle(ledger: Ledger, input: SettleInput, nowMs: number): Step<boolean> {
  const draft = draftAt(ledger, nowMs);
  const hold = input.holdId === undefined ? undefined : takeHold(draft, input.holdId);
  const given = hold ?? input.receipt;
  if (!given) return { ledger: draft, result: false, change: "none" };
  const receipt = {
    ...given,
    atMs: given.atMs ?? draft.atMs,
    generation: given.generation ?? given.atMs ?? currentGeneration(draft),
  };
  if (!hold && wasForgotten(draft, receipt)) return { ledger: draft, result: false, change: "none" };

  const { limits, costs, atMs, generation } = receipt;
  const changes = limits.map((limit, index) => {
    const charged = costs[index] ?? 0;
    const actual = actualUnder(input.actual, limit.name) ?? charged;
    return correct(draft, limit, { atMs, generation, charged, actual });
  });
  if (hold || changes.includes("before_reply"))
    return { ledger: draft, result: true, change: "before_reply" };
  return { ledger: draft, result: true, change: changes.includes("eventually") ? "eventually" : "none" };
}

/** Corrects the charge wherever it is counted now, since the limit may have gained or lost `history` meanwhile. */
function correct(draft: Draft, limit: Limit, correction: Correction): WriteNeed {
  const quota = isSlots(limit) ? undefined : quotaCharged(draft, limit);
  if (quota?.isInUse) return quotas.correct(draft, limit, correction);
  // A limit that has lost history goes on in a meter, which has taken over the quota's count.
  if (quota && limit.history) meters.correct(draft, withoutHistory(limit), correction);
  return counterFor(limit).correct(draft, limit, correction);
}

/**
 * `forget` leaves nothing in storage, so `forgottenBefore` is lost if the Durable Object is evicted before its next
 * charge. But only `forget` removes a quota that has been charged. So if that quota is gone, or is newer than the
 * charge, the key was forgotten too.
 */
function wasForgotten(ledger: Ledger, { limits, costs, generation }: Receipt): boolean {
  if (generation < (ledger.forgottenBefore ?? 0)) return true;
  return limits.some((limit, index) => {
    if (!limit.history || !costs[index]) return false;
    const quota = quotaCharged(ledger, limit);
    return !quota || generation < (quota.firstGeneration ?? 0);
  });
}
