import { isSlots } from "../algorithms/algorithm.ts";
import { takeHold } from "./holds.ts";
import { draftAt, type Ledger, type Receipt, type Step, type WriteNeed } from "./ledger.ts";
import { meters } from "./meters.ts";
import { counterFor } from "./plan.ts";
import { quotaNamed, quotas, withoutHistory } from "./quotas.ts";

/** What a piece of work really cost. A limit that neither field covers keeps what it was charged. */
export interface ActualCost {
  readonly cost?: number | undefined;
  /** By limit name, in place of `cost`. */
  readonly costs?: ReadonlyMap<string, number> | undefined;
}

export interface SettleInput {
  /** By this alone, a settlement is safe to repeat. */
  readonly holdId?: string | undefined;
  /** Used if there is no such hold. It is taken on trust, so its holder must send it at most once. */
  readonly receipt?: Receipt | undefined;
  readonly actual: ActualCost;
}

export function actualUnder({ cost, costs }: ActualCost, name: string): number | undefined {
  return costs?.get(name) ?? cost;
}

/** Replaces a charge by its actual cost, and frees its slots. The result is false if the charge is not known. */
export function settle(
  ledger: Ledger,
  { holdId, receipt, actual }: SettleInput,
  nowMs: number,
): Step<boolean> {
  const draft = draftAt(ledger, nowMs);
  const hold = holdId === undefined ? undefined : takeHold(draft, holdId);
  const charge = hold ?? receipt;
  if (!charge) return { ledger: draft, result: false, change: "none" };

  const { plan, costs, atMs = draft.atMs } = charge;
  const changes = plan.limits.map((limit, index): WriteNeed => {
    const charged = costs[index] ?? 0;
    const correction = { atMs, charged, actual: actualUnder(actual, limit.name) ?? charged };
    const quota = isSlots(limit) ? undefined : quotaNamed(draft, limit.name);
    // The charge may be from before the limit gained history, or lost it. In the second case a meter counts it too.
    if (quota?.isInUse) return quotas.correct(draft, limit, correction);
    if (quota && limit.history) meters.correct(draft, withoutHistory(limit), correction);
    return counterFor(limit).correct(draft, limit, correction);
  });
  const isUrgent = hold || changes.includes("before_reply");
  const change = isUrgent ? "before_reply" : changes.includes("eventually") ? "eventually" : "none";
  return { ledger: draft, result: true, change };
}
