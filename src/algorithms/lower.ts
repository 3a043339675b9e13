import { applyPlan, type Charge, draftAt, isPause, type Ledger, type Plan, type Step } from "./ledger.ts";
import { charge, type Meter, remaining } from "./meter.ts";

/** What someone else says of a quota that this key stands for. */
export interface Word {
  readonly plan: Plan;
  /** The main limit is left with no more than this. */
  readonly remaining?: number | undefined;
  readonly pauseMs?: number | undefined;
}

/** Takes capacity away and never gives any. The result is how long the key is now paused. */
export function lower(ledger: Ledger, word: Word, nowMs: number): Step<number> {
  const draft = draftAt(ledger, nowMs);
  const [position = 0] = applyPlan(draft, word.plan).positions;
  const meter = draft.meters[position] as Meter;
  // Nobody would release a slot that was taken here.
  const most = meter.limit.algorithm === "concurrency" ? undefined : word.remaining;
  const excess = Math.max(0, remaining(meter) - (most ?? Infinity));
  draft.meters = draft.meters.with(position, charge(meter, excess));

  const pausedUntilMs = draft.queue.find(isPause)?.atMs ?? draft.atMs;
  const pause: Charge = { atMs: Math.max(pausedUntilMs, draft.atMs + (word.pauseMs ?? 0)), units: [] };
  const isLonger = pause.atMs > pausedUntilMs;
  if (isLonger)
    draft.queue = [...draft.queue.filter((turn) => !isPause(turn)), pause].sort((a, b) => a.atMs - b.atMs);
  return {
    ledger: draft,
    result: pause.atMs - draft.atMs,
    change: isLonger || excess > 0 ? "before_reply" : "none",
  };
}
