/** Limits on spending over time: the buckets, the windows and the log. */
import { type Limit, sameLimit, sameShape } from "../algorithms/algorithm.ts";
import { longestQueueMs } from "../algorithms/leaky-bucket.ts";
import {
  advance,
  canContinue,
  charge,
  fullInMs,
  type Meter,
  newMeter,
  refund,
  relimit,
  remaining,
  spent,
  waitMs,
} from "../algorithms/meter.ts";
import { type Correction, type Counter, maxCrashLoss } from "./counter.ts";
import { afterQueue, type Draft, isPause, type Ledger, type ScheduledCharge } from "./ledger.ts";

/** One more drops one that is whole, or else the oldest. */
export const MAX_INACTIVE_METERS = 16;

export const meters: Counter = {
  isBookable: true,
  takesCredit: false,
  refusalLastsMs: Infinity,

  adopt(draft, limit) {
    const position = positionOf(draft, limit);
    const meter = draft.meters[position];
    if (!meter) draft.meters = [...draft.meters, newMeter(limit, draft.atMs)];
    if (!meter || sameLimit(meter.limit, limit)) return false;
    const present = chargeQueueNow(draft, position, limit);
    const next = relimit(handOver(draft, present, limit), limit);
    draft.meters = draft.meters.with(position, next);
    return spent(present) > 0 || spent(next) > 0;
  },

  // Booked turns count as spent.
  read(draft, limit) {
    const position = positionOf(draft, limit);
    const last = afterQueue(draft, position);
    const refillMs = fullInMs(last);
    return {
      remaining: Math.max(0, remaining(draft.meters[position] as Meter) - bookedUnits(draft, position)),
      fullAtMs: refillMs && last.state.atMs + refillMs,
    };
  },

  longestWaitMs: (_draft, limit, cost) =>
    limit.algorithm === "leaky_bucket" ? longestQueueMs(limit, cost) : Infinity,

  // First come, first served: a caller is judged by how the meter will stand after the last booked turn.
  waitMs(draft, limit, cost, longestWaitMs) {
    if (cost > limit.burst && waitMs(newMeter(limit, draft.atMs), cost) > longestWaitMs) return Infinity;
    const last = afterQueue(draft, positionOf(draft, limit));
    const ownMs = waitMs(last, cost);
    return ownMs && last.state.atMs - draft.atMs + ownMs;
  },

  take(draft, limit, cost, atMs) {
    if (atMs === draft.atMs) meters.withhold(draft, limit, cost);
    return atMs > draft.atMs;
  },

  withhold(draft, limit, units) {
    const position = positionOf(draft, limit);
    draft.meters = draft.meters.with(position, charge(draft.meters[position] as Meter, units));
  },

  // A refund goes to the window that was charged. An excess is charged now, even into debt: the work has been done.
  correct(draft, limit, correction) {
    const { atMs, charged, actual } = correction;
    if (actual === charged) return "none";
    const corrected = (meter: Meter): Meter => {
      if (actual > charged) return charge(advance(meter, draft.atMs), actual - charged);
      // A turn that is neither due nor queued was dropped by a reset, and never charged.
      return atMs > draft.atMs ? meter : refund(advance(meter, draft.atMs), charged - actual, atMs);
    };
    if (positionOf(draft, limit) < 0) meters.adopt(draft, limit);
    const position = positionOf(draft, limit);
    if (!correctScheduledCharge(draft, position, limit, correction)) {
      const meter = draft.meters[position] as Meter;
      const parked = inactiveMeterFor(draft, meter, limit);
      if (parked) draft.parked = draft.parked?.map((each) => (each === parked ? corrected(each) : each));
      else if (actual < charged) draft.meters = draft.meters.with(position, corrected(meter));
      else chargeExcess(draft, position, limit, actual - charged);
    }
    return actual > charged || charged - actual > maxCrashLoss(limit) ? "before_reply" : "eventually";
  },
};

/** Books a request's charge on its meters for `atMs`. Whatever exceeds a burst is paid for by the wait itself. */
export function book(draft: Draft, limits: readonly Limit[], costs: readonly number[], atMs: number): void {
  const units = draft.meters.map(({ limit }) => {
    const index = limits.findIndex((each) => sameLimit(each, limit));
    return Math.min(costs[index] ?? 0, limit.burst);
  });
  if (units.some(Boolean)) draft.queue = [...draft.queue, { atMs, units }];
}

export function positionOf({ meters }: Ledger, { name }: Pick<Limit, "name">): number {
  return meters.findIndex((meter) => meter.limit.name === name);
}

function bookedUnits({ queue }: Ledger, position: number): number {
  return queue.reduce((sum, turn) => sum + (turn.units[position] ?? 0), 0);
}

/** Turns that a changed limit could not bear are charged now, under the one that they were booked by. Gives the meter. */
function chargeQueueNow(draft: Draft, position: number, limit: Limit): Meter {
  const meter = draft.meters[position] as Meter;
  const charged = charge(meter, bookedUnits(draft, position));
  if (charged === meter || canContinue(charged, limit)) return meter;
  draft.queue = draft.queue.map((turn) =>
    turn.units[position] ? { ...turn, units: turn.units.with(position, 0) } : turn,
  );
  return charged;
}

/** Work that began under `limit` cost more. If the key has a tighter limit by now, the debt stays with the earlier one. */
function chargeExcess(draft: Draft, position: number, limit: Limit, units: number): void {
  const meter = draft.meters[position] as Meter;
  const earlier = charge(
    sameShape(meter.limit, limit) ? { ...meter, limit } : newMeter(limit, draft.atMs),
    units,
  );
  const fitsPresentLimit = canContinue(earlier, meter.limit);
  if (!fitsPresentLimit) deactivate(draft, earlier);
  draft.meters = draft.meters.with(
    position,
    charge(meter, fitsPresentLimit ? units : Math.min(units, remaining(meter))),
  );
}

/** The meter that a changed limit goes on from. If the present one would lose anything by that, it is parked. */
function handOver(draft: Draft, present: Meter, limit: Limit): Meter {
  const found = inactiveMeterFor(draft, present, limit);
  const earlier = found && advance(found, draft.atMs);
  if (found) draft.parked = draft.parked?.filter((meter) => meter !== found);
  const continues = canContinue(present, limit) && (!earlier || spent(present) > spent(earlier));
  // Even a whole one is parked on a return, or a key that isolates disagree on would have its count carried over again.
  if (!continues && (earlier || spent(present) > 0)) deactivate(draft, present);
  return continues ? present : (earlier ?? present);
}

function deactivate(draft: Draft, meter: Meter): void {
  const parked = [...(draft.parked ?? []), meter];
  const whole = (): number => parked.findIndex((each) => spent(advance(each, draft.atMs)) === 0);
  draft.parked = parked.length > MAX_INACTIVE_METERS ? parked.toSpliced(Math.max(0, whole()), 1) : parked;
}

/** The parked meter that counted for this limit, unless the present one is closer to it. */
function inactiveMeterFor({ parked = [] }: Ledger, present: Meter, limit: Limit): Meter | undefined {
  if (sameLimit(present.limit, limit)) return undefined;
  const alike = parked.filter((meter) => meter.limit.name === limit.name && sameShape(meter.limit, limit));
  return (
    alike.find((meter) => sameLimit(meter.limit, limit)) ??
    (sameShape(present.limit, limit) ? undefined : alike.at(-1))
  );
}

/** Returns false if the charge is not in the queue. Turns of one time and size are interchangeable, so they need no ids. */
function correctScheduledCharge(
  draft: Draft,
  position: number,
  { burst }: Limit,
  { atMs, charged, actual }: Correction,
): boolean {
  const booked = Math.min(charged, burst);
  const index = draft.queue.findIndex(
    (turn) => turn.atMs === atMs && !isPause(turn) && (turn.units[position] ?? 0) === booked,
  );
  if (index < 0) return false;
  const turn = draft.queue[index] as ScheduledCharge;
  const units = draft.meters.map((_meter, at) =>
    at === position ? Math.max(0, booked + actual - charged) : (turn.units[at] ?? 0),
  );
  draft.queue = units.some(Boolean)
    ? draft.queue.with(index, { atMs, units })
    : draft.queue.toSpliced(index, 1);
  return true;
}
