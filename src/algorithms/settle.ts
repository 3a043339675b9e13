import {
  applyPlan,
  byMeter,
  type Charge,
  type Draft,
  draftAt,
  type Ledger,
  type Plan,
  type Step,
} from "./ledger.ts";
import { charge, refund } from "./meter.ts";

/** What a piece of work really cost. A limit that neither field covers keeps what it was charged. */
export interface ActualCost {
  readonly cost?: number | undefined;
  /** By limit name, in place of `cost`. */
  readonly costs?: ReadonlyMap<string, number> | undefined;
}

/** Proof of a charge, for trusted code that settles at most once. Unlike a hold it takes no storage. */
export interface Receipt {
  readonly plan: Plan;
  readonly costs: readonly number[];
  /** `Verdict.atMs`. Absent for a refund that belongs to no particular charge. */
  readonly atMs?: number;
}

/** Settles a hold and forgets it. The result is false if there is no such hold. */
export function settleHold(ledger: Ledger, holdId: string, actual: ActualCost, nowMs: number): Step<boolean> {
  const draft = draftAt(ledger, nowMs);
  const hold = draft.holds.find(({ id, expiresAtMs }) => id === holdId && expiresAtMs > draft.atMs);
  if (!hold) return { ledger: draft, result: false, change: "none" };
  draft.holds = draft.holds.filter((other) => other !== hold);
  amend(draft, hold, actual, hold.positions);
  return { ledger: draft, result: true, change: "before_reply" };
}

export function settleReceipt(
  ledger: Ledger,
  receipt: Receipt,
  actual: ActualCost,
  nowMs: number,
): Step<true> {
  const draft = draftAt(ledger, nowMs);
  // The plan may be stale by now, so it only supplies the meters that have since been forgotten.
  const known = draft.meters;
  const applied = applyPlan(draft, receipt.plan);
  draft.meters = [...known, ...draft.meters.slice(known.length)];
  const units = byMeter(draft, applied, receipt.costs);
  const rose = amend(draft, { atMs: receipt.atMs ?? draft.atMs, units }, actual, applied.positions);
  return { ledger: draft, result: true, change: rose ? "before_reply" : "eventually" };
}

/**
 * Replaces a charge by its actual cost, and frees its slots. A refund goes to the window that was
 * charged. An excess is charged now, even into debt: the work has been done. Returns whether any rose.
 */
function amend(draft: Draft, held: Charge, actual: ActualCost, positions?: readonly number[]): boolean {
  const differences = draft.meters.map(({ limit }, position) => {
    const units = held.units[position];
    if (units === undefined || positions?.includes(position) === false) return 0;
    return limit.algorithm === "concurrency"
      ? -units
      : (actual.costs?.get(limit.name) ?? actual.cost ?? units) - units;
  });

  const index = draft.queue.findIndex((turn) => isTurnFor(draft, turn, held));
  const turn = draft.queue[index];
  if (turn) {
    const units = differences.map((difference, position) =>
      Math.max(0, (turn.units[position] ?? 0) + difference),
    );
    draft.queue = units.some(Boolean)
      ? draft.queue.with(index, { ...turn, units })
      : draft.queue.toSpliced(index, 1);
  } else {
    draft.meters = draft.meters.map((meter, position) => {
      const difference = differences[position] ?? 0;
      if (difference > 0) return charge(meter, difference);
      // A turn that is neither due nor queued was dropped by a reset, and never charged.
      return held.atMs > draft.atMs ? meter : refund(meter, -difference, held.atMs);
    });
  }
  return differences.some((difference) => difference > 0);
}

// Turns with the same time and size are interchangeable, so they need no names.
function isTurnFor({ meters }: Draft, turn: Charge, held: Charge): boolean {
  return (
    turn.atMs === held.atMs &&
    meters.every(({ limit }, at) => (turn.units[at] ?? 0) === Math.min(held.units[at] ?? 0, limit.burst))
  );
}
