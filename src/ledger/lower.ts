/** Lowers or pauses a key to match what a third party reports, such as an API's rate limit headers. */
import type { Limit } from "../algorithms/algorithm.ts";
import { draftAt, isPause, type Ledger, type Plan, type ScheduledCharge, type Step } from "./ledger.ts";
import { applyPlan, counterFor } from "./plan.ts";

/** What the third party says about its own limit, which this key mirrors. */
export interface LowerInput {
  readonly plan: Plan;
  /** The main limit is left with no more than this. */
  readonly remaining?: number | undefined;
  readonly pauseMs?: number | undefined;
}

/** Removes capacity, and never adds any. The result is how long the key is now paused, in milliseconds. */
export function lower(ledger: Ledger, lowering: LowerInput, nowMs: number): Step<number> {
  const { plan, remaining = Infinity, pauseMs = 0 } = lowering;
  const draft = draftAt(ledger, nowMs);
  const main = applyPlan(draft, plan).limits[0] as Limit;
  const counter = counterFor(main);
  // Ignore the queue here. Scheduled charges are still to come, so they must be paid from what is left.
  const excess = Math.max(0, counter.read({ ...draft, queue: [] }, main).remaining - remaining);
  counter.withhold(draft, main, excess);

  const pausedUntilMs = draft.queue.find(isPause)?.atMs ?? draft.atMs;
  const pause: ScheduledCharge = { atMs: Math.max(pausedUntilMs, draft.atMs + pauseMs), units: [] };
  const isLonger = pause.atMs > pausedUntilMs;
  if (isLonger)
    draft.queue = [...draft.queue.filter((scheduled) => !isPause(scheduled)), pause].sort(
      (a, b) => a.atMs - b.atMs,
    );
  return {
    ledger: draft,
    result: pause.atMs - draft.atMs,
    change: isLonger || excess > 0 ? "before_reply" : "none",
  };
}
