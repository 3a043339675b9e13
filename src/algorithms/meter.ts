/**
 * A meter pairs a limit with its state, so that callers can use any algorithm through the same functions. This file
 * also carries a meter's count over when its limit changes.
 */
import { type Algorithm, isBucket, type Limit, type State, sameShape, type TimedCost } from "./algorithm.ts";
import { fixedWindow } from "./fixed-window.ts";
import { leakyBucket } from "./leaky-bucket.ts";
import { slidingLog } from "./sliding-log.ts";
import { slidingWindow } from "./sliding-window.ts";
import { tokenBucket } from "./token-bucket.ts";

const ALGORITHMS: Record<string, Algorithm<State>> = {
  token_bucket: tokenBucket,
  leaky_bucket: leakyBucket,
  fixed_window: fixedWindow,
  sliding_window: slidingWindow,
  sliding_log: slidingLog,
};

/** A limit on spending together with its state, whichever the algorithm. */
export interface Meter {
  readonly limit: Limit;
  readonly state: State;
  /** When the meter was last full. An older charge has already been refilled, so it cannot also be refunded. */
  readonly sinceMs: number;
}

export function newMeter(limit: Limit, nowMs: number): Meter {
  return { limit, state: algorithmOf(limit).empty(limit, nowMs), sinceMs: nowMs };
}

export function advance(meter: Meter, nowMs: number): Meter {
  const { limit, state, sinceMs } = meter;
  if (nowMs <= state.atMs) return meter;
  return { limit, state: algorithmOf(limit).advance(state, limit, nowMs), sinceMs };
}

export function spent({ limit, state }: Meter): number {
  return algorithmOf(limit).spent(state, limit);
}

export function remaining(meter: Meter): number {
  return Math.max(0, Math.floor(meter.limit.burst - spent(meter)));
}

export function waitMs({ limit, state }: Meter, cost: number): number {
  return cost === 0 ? 0 : algorithmOf(limit).waitMs(state, limit, cost);
}

export function fullInMs({ limit, state }: Meter): number {
  return algorithmOf(limit).fullInMs(state, limit);
}

export function charge(meter: Meter, cost: number): Meter {
  if (cost === 0) return meter;
  const { limit, state, sinceMs } = spent(meter) === 0 ? newMeter(meter.limit, meter.state.atMs) : meter;
  return { limit, state: algorithmOf(limit).charge(state, limit, cost), sinceMs };
}

export function refund(meter: Meter, units: number, chargedAtMs: number): Meter {
  const { limit, state, sinceMs } = meter;
  if (units === 0 || chargedAtMs < sinceMs) return meter;
  return { limit, state: algorithmOf(limit).refund(state, limit, units, chargedAtMs), sinceMs };
}

/** The meter as it would be after these charges. They must be in order, and no earlier than the meter's time. */
export function foresee(meter: Meter, charges: readonly TimedCost[]): Meter {
  const state = algorithmOf(meter.limit).chargeAll?.(meter.state, meter.limit, charges);
  return state
    ? { ...meter, state }
    : charges.reduce((sum, [atMs, units]) => charge(advance(sum, atMs), units), meter);
}

/**
 * True if the meter can keep its state under this limit, without making the key wait longer than `relimit` allows.
 */
export function canContinue(meter: Meter, limit: Limit): boolean {
  if (!sameShape(meter.limit, limit)) return false;
  const isRaised = limit.rate >= meter.limit.rate && limit.burst >= meter.limit.burst;
  return !isBucket(limit.algorithm) || limit.keepsRemaining || isRaised || spent(meter) <= limit.burst;
}

/**
 * The meter under a changed limit. What was spent stays spent, but is capped so that the key never waits longer than
 * the new limit takes to refill completely. A window of the same length needs no cap, because it refills in that time
 * whatever its count.
 */
export function relimit(meter: Meter, limit: Limit): Meter {
  if (!canContinue(meter, limit)) {
    const most = limit.perMs === meter.limit.perMs && !isBucket(limit.algorithm) ? Infinity : limit.burst;
    const carried = charge(newMeter(limit, meter.state.atMs), Math.min(most, Math.ceil(spent(meter))));
    return { ...carried, sinceMs: meter.sinceMs };
  }
  const shift = limit.keepsRemaining && spent(meter) > 0 ? limit.burst - meter.limit.burst : 0;
  return shift < 0
    ? refund({ ...meter, limit }, -shift, meter.state.atMs)
    : charge({ ...meter, limit }, shift);
}

function algorithmOf({ algorithm }: Limit): Algorithm<State> {
  return ALGORITHMS[algorithm] as Algorithm<State>;
}
