import type { Limit } from "./algorithm.ts";
import { SLOT_RETRY_MS } from "./concurrency.ts";
import { longestQueueMs } from "./leaky-bucket.ts";
import {
  type Applied,
  afterCharges,
  applyPlan,
  byMeter,
  type Change,
  type Charge,
  type Draft,
  draftAt,
  isPause,
  type Ledger,
  movesAtMs,
  observe,
  type Plan,
  type Step,
} from "./ledger.ts";
import { charge, type Meter, newMeter, remaining, waitMs, wholeInMs } from "./meter.ts";

/** Turns that one key can have booked. A further caller is refused. */
export const MAX_QUEUE = 1000;
/** Open tickets per key. One more drops the oldest, whose estimate then stands. */
export const MAX_HOLDS = 4096;
/** A ticket lasts this long, or as long as the slots it holds. */
export const HOLD_MS = 15 * 60_000;

export interface Ask {
  readonly plan: Plan;
  /** One for each of the plan's limits. All 0 only reads. */
  readonly costs: readonly number[];
  /** Book a turn up to this far ahead. */
  readonly maxDelayMs: number;
  /** Keep the charge under this name, for a ticket to settle. */
  readonly holdId?: string;
  /** Let a refusal spend all that is left. */
  readonly drain?: boolean;
}

export interface Reading {
  readonly rate: number;
  readonly remaining: number;
  readonly resetAfterMs: number;
  /** How much longer than the caller would wait this limit needs. 0 if it did not refuse. */
  readonly shortMs: number;
}

export interface Verdict {
  readonly outcome: "allowed" | "over_limit" | "too_costly" | "blocked";
  /** If allowed, the wait for the booked turn. Otherwise the wait before a retry, or Infinity. */
  readonly waitMs: number;
  /** The time of the decision, and if allowed of the turn, on the ledger's clock. */
  readonly atMs: number;
  /** How long the limits stay as read. Infinity unless the main limit moves. */
  readonly steadyForMs: number;
  /** One for each of the plan's limits. */
  readonly readings: readonly Reading[];
}

/** The one decision routine: every limit is charged, now or at a booked turn, or none is. */
export function decide(ledger: Ledger, ask: Ask, nowMs: number): Step<Verdict> {
  const { plan, costs } = ask;
  const draft = draftAt(ledger, nowMs);
  const applied = applyPlan(draft, plan);
  const { outcome, waitMs, shortMs } = judge(draft, applied, ask);

  let change: Change = applied.relimited ? "eventually" : "none";
  if (outcome !== "blocked") {
    const cost = costs[0] ?? 0;
    const refused = shortMs[0] ? cost : 0;
    if (observe(draft, plan, { admitted: cost - refused, refused })) change = "eventually";
    if (outcome === "allowed" && costs.some(Boolean)) change = admit(draft, applied, ask, waitMs);
    if (outcome !== "allowed" && ask.drain) change = drain(draft);
  }

  // A clock that has stepped back must catch up before any time counts.
  const lagMs = draft.atMs - nowMs;
  const allowed = outcome === "allowed";
  const result: Verdict = {
    outcome,
    waitMs: allowed ? waitMs : waitMs + lagMs,
    atMs: allowed ? draft.atMs + waitMs : draft.atMs,
    steadyForMs: movesAtMs(draft, plan) - draft.atMs,
    readings: read(draft, applied, nowMs, shortMs),
  };
  return { ledger: draft, result, change };
}

/** Where each applied limit stands, counting booked turns as spent. */
export function read(
  draft: Draft,
  applied: Applied,
  nowMs: number,
  shortMs: readonly number[] = [],
): Reading[] {
  const afterQueue = afterCharges(draft.meters, draft.queue);
  const isPaused = draft.queue.some(isPause);
  return applied.positions.map((position, index) => {
    const meter = draft.meters[position] as Meter;
    const last = afterQueue[position] as Meter;
    const booked = draft.queue.reduce((sum, turn) => sum + (turn.units[position] ?? 0), 0);
    const refillMs = wholeInMs(last);
    return {
      rate: meter.limit.rate,
      remaining: isPaused ? 0 : Math.max(0, remaining(meter) - booked),
      resetAfterMs: refillMs === 0 ? 0 : last.state.atMs + refillMs - nowMs,
      shortMs: shortMs[index] ?? 0,
    };
  });
}

interface Judgement extends Pick<Verdict, "outcome" | "waitMs"> {
  readonly shortMs: readonly number[];
}

function judge(draft: Draft, { limits, positions }: Applied, { costs, maxDelayMs }: Ask): Judgement {
  if (draft.blockedUntilMs > draft.atMs) {
    return { outcome: "blocked", waitMs: draft.blockedUntilMs - draft.atMs, shortMs: [] };
  }
  if (!costs.some(Boolean)) return { outcome: "allowed", waitMs: 0, shortMs: [] };

  // First come, first served: a caller is judged by how the meters will stand after the last booked turn.
  const afterQueue = afterCharges(draft.meters, draft.queue);
  const queueMs = (draft.queue.at(-1)?.atMs ?? draft.atMs) - draft.atMs;
  const patienceMs = patience(limits, costs, maxDelayMs);
  let delayMs = queueMs;
  const shortMs = limits.map((limit, index) => {
    const cost = costs[index] ?? 0;
    if (cost > limit.burst && waitMs(newMeter(limit, draft.atMs), cost) > patienceMs) return Infinity;
    const ownMs = waitMs(afterQueue[positions[index] as number] as Meter, cost);
    delayMs = Math.max(delayMs, queueMs + ownMs);
    // A turn booked for when a slot expires would keep everyone out once that slot is released.
    if (limit.algorithm === "concurrency") return Math.min(ownMs, SLOT_RETRY_MS);
    return ownMs === 0 ? 0 : Math.max(0, queueMs + ownMs - patienceMs);
  });

  const untilRoomMs = draft.queue.length < MAX_QUEUE ? 0 : (draft.queue[0] as Charge).atMs - draft.atMs;
  const retryMs = Math.max(untilRoomMs, queueMs - patienceMs, ...shortMs);
  if (retryMs === 0) return { outcome: "allowed", waitMs: delayMs, shortMs };
  return { outcome: retryMs === Infinity ? "too_costly" : "over_limit", waitMs: retryMs, shortMs };
}

/** The longest wait on offer: what the caller accepts, and no more than a leaky bucket's queue holds. */
function patience(limits: readonly Limit[], costs: readonly number[], maxDelayMs: number): number {
  return limits.reduce((leastMs, limit, index) => {
    const cost = costs[index] ?? 0;
    return limit.algorithm === "leaky_bucket" && cost > 0
      ? Math.min(leastMs, longestQueueMs(limit, cost))
      : leastMs;
  }, maxDelayMs);
}

function admit(draft: Draft, applied: Applied, { costs, holdId }: Ask, delayMs: number): Change {
  const { limits, positions } = applied;
  const atMs = draft.atMs + delayMs;
  const units = byMeter(draft, applied, costs);
  if (delayMs === 0) {
    draft.meters = afterCharges(draft.meters, [{ atMs, units }]);
  } else {
    // Whatever exceeds the burst is paid for by the wait itself.
    const due = draft.meters.map((meter, position) => Math.min(units[position] ?? 0, meter.limit.burst));
    draft.queue = [...draft.queue, { atMs, units: due }];
  }

  const slotMs = limits.reduce(
    (most, { algorithm, perMs }) => (algorithm === "concurrency" ? Math.max(most, perMs) : most),
    0,
  );
  if (holdId !== undefined) {
    const scope = positions.length < units.length && { positions };
    const hold = { id: holdId, atMs, units, expiresAtMs: atMs + Math.max(HOLD_MS, slotMs), ...scope };
    draft.holds = [...draft.holds.slice(1 - MAX_HOLDS), hold];
  }
  return delayMs > 0 || slotMs > 0 || holdId !== undefined ? "before_reply" : { limits, costs };
}

function drain(draft: Draft): Change {
  draft.meters = draft.meters.map((meter) => charge(meter, remaining(meter)));
  return "before_reply";
}
