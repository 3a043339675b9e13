/**
 * Keeps the limits on spending over time: buckets, windows and the sliding log. A meter is one such limit together
 * with what has been spent of it. A ledger has one active meter for each limit name.
 *
 * A key's limit can change, for example with its class. If the meter cannot carry all its count over to the new
 * limit, the ledger keeps it as an inactive meter. That meter goes on refilling, and becomes active again if the key
 * returns to its limit. Otherwise a key could wipe out its spending by changing class and changing back.
 *
 * For example, a key has spent 800 of a token bucket of 1,000 an hour, and moves to a bucket of 10 an hour. The new
 * meter starts with 10 spent, because a debt of 800 would lock the key out for 80 hours. The old meter becomes
 * inactive. Six minutes later the key moves back. The old meter has refilled by 100, so the key has 300 left.
 */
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

/** The most inactive meters that a key keeps. At the cap, a full meter is dropped first, or else the oldest. */
export const MAX_INACTIVE_METERS = 16;

export const meters: Counter = {
  canSchedule: true,
  takesCredit: false,
  refusalLastsMs: Infinity,

  adopt(draft, limit) {
    const position = positionOf(draft, limit);
    const meter = draft.meters[position];
    if (!meter) draft.meters = [...draft.meters, newMeter(limit, draft.atMs)];
    if (!meter || sameLimit(meter.limit, limit)) return false;
    const active = chargeQueueNow(draft, position, limit);
    const next = relimit(meterToContinue(draft, active, limit), limit);
    draft.meters = draft.meters.with(position, next);
    return spent(active) > 0 || spent(next) > 0;
  },

  // Scheduled charges count as spent.
  read(draft, limit) {
    const position = positionOf(draft, limit);
    const last = afterQueue(draft, position);
    const refillMs = fullInMs(last);
    return {
      remaining: Math.max(0, remaining(draft.meters[position] as Meter) - scheduledUnits(draft, position)),
      fullAtMs: refillMs === 0 ? 0 : last.state.atMs + refillMs,
    };
  },

  longestWaitMs: (_draft, limit, cost) =>
    limit.algorithm === "leaky_bucket" ? longestQueueMs(limit, cost) : Infinity,

  // Requests are served in order, so a new one must fit the meter as it will be after the last scheduled charge.
  waitMs(draft, limit, cost, longestWaitMs) {
    if (cost > limit.burst && waitMs(newMeter(limit, draft.atMs), cost) > longestWaitMs) return Infinity;
    const last = afterQueue(draft, positionOf(draft, limit));
    const ownMs = waitMs(last, cost);
    return ownMs === 0 ? 0 : last.state.atMs - draft.atMs + ownMs;
  },

  take(draft, limit, cost, atMs) {
    if (atMs === draft.atMs) meters.withhold(draft, limit, cost);
    return atMs > draft.atMs;
  },

  withhold(draft, limit, units) {
    const position = positionOf(draft, limit);
    draft.meters = draft.meters.with(position, charge(draft.meters[position] as Meter, units));
  },

  // A refund goes to the window that was charged. An extra cost is charged now, even if that leaves the meter in
  // debt, because the work has been done.
  correct(draft, limit, correction) {
    const { atMs, charged, actual } = correction;
    if (actual === charged) return "none";
    const corrected = (meter: Meter): Meter => {
      if (actual > charged) return charge(advance(meter, draft.atMs), actual - charged);
      // A charge that is neither due nor in the queue was dropped by a reset, so there is nothing to refund.
      return atMs > draft.atMs ? meter : refund(advance(meter, draft.atMs), charged - actual, atMs);
    };
    if (positionOf(draft, limit) < 0) meters.adopt(draft, limit);
    const position = positionOf(draft, limit);
    if (!correctScheduledCharge(draft, position, limit, correction)) {
      const meter = draft.meters[position] as Meter;
      const inactive = inactiveMeterFor(draft, meter, limit);
      if (inactive) draft.parked = draft.parked?.map((each) => (each === inactive ? corrected(each) : each));
      else if (actual < charged) draft.meters = draft.meters.with(position, corrected(meter));
      else chargeExcess(draft, position, limit, actual - charged);
    }
    return actual > charged || charged - actual > maxCrashLoss(limit) ? "before_reply" : "eventually";
  },
};

/** Schedules a request's charge for `atMs`. At most the burst is charged, because the wait has paid for the rest. */
export function schedule(
  draft: Draft,
  limits: readonly Limit[],
  costs: readonly number[],
  atMs: number,
): void {
  const units = draft.meters.map(({ limit }) => {
    const index = limits.findIndex((each) => sameLimit(each, limit));
    return Math.min(costs[index] ?? 0, limit.burst);
  });
  if (units.some(Boolean)) draft.queue = [...draft.queue, { atMs, units }];
}

/** The position of a limit's active meter, or -1 if it has none. */
export function positionOf({ meters }: Ledger, { name }: Pick<Limit, "name">): number {
  return meters.findIndex((meter) => meter.limit.name === name);
}

function scheduledUnits({ queue }: Ledger, position: number): number {
  return queue.reduce((sum, scheduled) => sum + (scheduled.units[position] ?? 0), 0);
}

/**
 * Returns the meter that is about to change to `limit`. If its scheduled charges could not carry over to the new
 * limit, they are taken out of the queue and charged now, under the limit that they were scheduled by.
 */
function chargeQueueNow(draft: Draft, position: number, limit: Limit): Meter {
  const meter = draft.meters[position] as Meter;
  const charged = charge(meter, scheduledUnits(draft, position));
  if (charged === meter || canContinue(charged, limit)) return meter;
  draft.queue = draft.queue.map((scheduled) =>
    scheduled.units[position] ? { ...scheduled, units: scheduled.units.with(position, 0) } : scheduled,
  );
  return charged;
}

/**
 * Charges the extra cost of work that began under `limit`. If the key now has a limit too tight for that debt, the
 * debt goes to an inactive meter, and the active meter loses at most what it has left.
 */
function chargeExcess(draft: Draft, position: number, limit: Limit, units: number): void {
  const meter = draft.meters[position] as Meter;
  const earlier = charge(
    sameShape(meter.limit, limit) ? { ...meter, limit } : newMeter(limit, draft.atMs),
    units,
  );
  const fitsActiveLimit = canContinue(earlier, meter.limit);
  if (!fitsActiveLimit) deactivate(draft, earlier);
  draft.meters = draft.meters.with(
    position,
    charge(meter, fitsActiveLimit ? units : Math.min(units, remaining(meter))),
  );
}

/**
 * Chooses the meter that a changed limit continues from: the active one, or an inactive one that counted for this
 * limit before. If the active meter's count would be lost, that meter is kept as inactive.
 */
function meterToContinue(draft: Draft, active: Meter, limit: Limit): Meter {
  const found = inactiveMeterFor(draft, active, limit);
  const earlier = found ? advance(found, draft.atMs) : undefined;
  if (found) draft.parked = draft.parked?.filter((meter) => meter !== found);
  const continues = canContinue(active, limit) && (!earlier || spent(active) > spent(earlier));
  // When the key returns to an earlier meter, the active one is kept even if it is full. Isolates can disagree about
  // a key's class, and each switch would otherwise carry the count over again.
  if (!continues && (earlier || spent(active) > 0)) deactivate(draft, active);
  return continues ? active : (earlier ?? active);
}

function deactivate(draft: Draft, meter: Meter): void {
  const inactive = [...(draft.parked ?? []), meter];
  if (inactive.length > MAX_INACTIVE_METERS) {
    const firstFull = inactive.findIndex((each) => spent(advance(each, draft.atMs)) === 0);
    inactive.splice(Math.max(0, firstFull), 1);
  }
  draft.parked = inactive;
}

/** The inactive meter that counted for this limit. Undefined if there is none, or the active meter matches better. */
function inactiveMeterFor({ parked: inactive = [] }: Ledger, active: Meter, limit: Limit): Meter | undefined {
  if (sameLimit(active.limit, limit)) return undefined;
  const alike = inactive.filter((meter) => meter.limit.name === limit.name && sameShape(meter.limit, limit));
  return (
    alike.find((meter) => sameLimit(meter.limit, limit)) ??
    (sameShape(active.limit, limit) ? undefined : alike.at(-1))
  );
}

/**
 * Corrects a charge that is still in the queue, and returns false if it is not there. Scheduled charges of the same
 * time and size are interchangeable, so they need no ids.
 */
function correctScheduledCharge(
  draft: Draft,
  position: number,
  { burst }: Limit,
  { atMs, charged, actual }: Correction,
): boolean {
  const queuedUnits = Math.min(charged, burst);
  const index = draft.queue.findIndex(
    (scheduled) =>
      scheduled.atMs === atMs && !isPause(scheduled) && (scheduled.units[position] ?? 0) === queuedUnits,
  );
  if (index < 0) return false;
  const scheduled = draft.queue[index] as ScheduledCharge;
  const units = draft.meters.map((_meter, at) =>
    at === position ? Math.max(0, queuedUnits + actual - charged) : (scheduled.units[at] ?? 0),
  );
  draft.queue = units.some(Boolean)
    ? draft.queue.with(index, { atMs, units })
    : draft.queue.toSpliced(index, 1);
  return true;
}
