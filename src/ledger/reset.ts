/** Resets a key's limits to full, and ends its lock-out. Billed usage is never reset. */
import type { Limit } from "../algorithms/algorithm.ts";
import { type Meter, newMeter, spent } from "../algorithms/meter.ts";
import { type Draft, draftAt, emptied, type Ledger, type Plan, type Step } from "./ledger.ts";
import { positionOf } from "./meters.ts";
import { applyPlan } from "./plan.ts";
import { leaveQuota, quotaNamed } from "./quotas.ts";

export interface ResetInput {
  /** The name of the limit to reset. Without it, all limits are reset. */
  readonly name?: string | undefined;
  /** The policy's limits without `history`. A limit that has just lost it would otherwise be skipped as a quota. */
  readonly unbilled?: readonly Limit[] | undefined;
  /** The key's plan, if it has limits with `history`. A limit that has just gained it would otherwise be reset too. */
  readonly plan?: Plan | undefined;
}

export function reset(ledger: Ledger, { name, unbilled = [], plan }: ResetInput, nowMs: number): Step<true> {
  const draft = draftAt(ledger, nowMs);
  const hasGainedHistory = (limit: Limit): boolean =>
    limit.history === true && positionOf(draft, limit) >= 0 && !quotaNamed(draft, limit.name)?.isInUse;
  if (plan?.limits.some(hasGainedHistory)) applyPlan(draft, plan);
  for (const limit of unbilled) leaveQuota(draft, limit);
  return name === undefined ? resetAll(draft) : resetLimit(draft, name);
}

/**
 * Clears all spending except quotas, whose open holds can still be settled. A block, terms and an anchor are kept.
 */
function resetAll(ledger: Ledger): Step<true> {
  const { atMs, holds, blockedUntilMs, terms, anchorMs, quotas, archive } = ledger;
  const billed = quotas ? { atMs, holds, quotas, class: ledger.class } : {};
  return {
    ledger: { ...emptied(ledger), blockedUntilMs, terms, anchorMs, archive, ...billed },
    result: true,
    change: "before_reply",
  };
}

/** Refills one limit. Its inactive meters are dropped too, so the limit is full in every class. */
function resetLimit(draft: Draft, name: string): Step<true> {
  const { meters, parked: inactive = [], slots = [] } = draft;
  const hasName = ({ limit }: Meter): boolean => limit.name === name;
  const isSpent =
    [...meters, ...inactive].some((meter) => hasName(meter) && spent(meter) > 0) ||
    slots.some((taken) => taken.name === name);
  if (!isSpent && !draft.lockout) return { ledger: draft, result: true, change: "none" };
  draft.lockout = undefined;
  draft.meters = meters.map((meter) => (hasName(meter) ? newMeter(meter.limit, draft.atMs) : meter));
  draft.parked = inactive.filter((meter) => !hasName(meter));
  draft.slots = slots.filter((taken) => taken.name !== name);
  return { ledger: draft, result: true, change: "before_reply" };
}
