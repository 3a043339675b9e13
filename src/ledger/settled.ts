/** A quota's figures without its open holds, whose cost may still change. Alerts go by these figures. */
import type { BilledPeriod, Quota } from "./billing.ts";
import type { Hold, Ledger } from "./ledger.ts";

/** The period's figures without its open holds. Those come off the overdraft first, and then off the credit. */
export function settledFigures(
  { holds, atMs: nowMs }: Ledger,
  { name, used, owed, fromCredit, startMs, endMs }: BilledPeriod,
): Pick<BilledPeriod, "used" | "owed" | "fromCredit"> {
  const costOf = ({ plan, costs, atMs, expiresAtMs }: Hold): number =>
    startMs <= atMs && atMs < endMs && expiresAtMs > nowMs
      ? (costs[plan.limits.findIndex((limit) => limit.name === name)] ?? 0)
      : 0;
  const held = holds.reduce((sum, hold) => sum + costOf(hold), 0);
  return {
    used: used - held,
    owed: Math.max(0, owed - held),
    fromCredit: Math.max(0, fromCredit - Math.max(0, held - owed)),
  };
}

/** The credit that would be left if every open hold were cancelled. A hold may be in the period that has just closed. */
export function settledCredit(ledger: Ledger, { limit, period, credit }: Quota): number {
  const previous = ledger.archive?.closed.find(({ name }) => name === limit.name);
  const heldIn = (each: BilledPeriod): number => each.fromCredit - settledFigures(ledger, each).fromCredit;
  return credit + heldIn(period) + (previous ? heldIn(previous) : 0);
}
