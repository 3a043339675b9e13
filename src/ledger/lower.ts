import type { Limit } from "../algorithms/algorithm.ts";
import { draftAt, isPause, type Ledger, type Plan, type ScheduledCharge, type Step } from "./ledger.ts";
import { applyPlan, counterFor } from "./plan.ts";

/** What someone else says of a quota that this key stands for. */
export interface LowerInput {
  readonly plan: Plan;
  /** The main limit is left with no more than this. */
  readonly remaining?: number | undefined;
  readonly pauseMs?: number | undefined;
}

/** Takes capacity away and never gives any. The result is how long the key is now paused. */
export function lower(ledger: Ledger, lowering: LowerInput, nowMs: number): Step<number> {
  const { plan, remaining = Infinity, pauseMs = 0 } = lowering;
  const draft = draftAt(ledger, nowMs);
  const main = applyPlan(draft, plan).limits[0] as Limit;
  const counter = counterFor(main);
  // Booked turns will be charged whatever is said here, so they come out of what is left.
  const excess = Math.max(0, counter.read({ ...draft, queue: [] }, main).remaining - remaining);
  counter.withhold(draft, main, excess);

  const pausedUntilMs = draft.queue.find(isPause)?.atMs ?? draft.atMs;
  const pause: ScheduledCharge = { atMs: Math.max(pausedUntilMs, draft.atMs + pauseMs), units: [] };
  const isLonger = pause.atMs > pausedUntilMs;
  if (isLonger)
    draft.queue = [...draft.queue.filter((turn) => !isPause(turn)), pause].sort((a, b) => a.atMs - b.atMs);
  return {
    ledger: draft,
    result: pause.atMs - draft.atMs,
    change: isLonger || excess > 0 ? "before_reply" : "none",
  };
}
