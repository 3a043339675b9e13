import { type Algorithm, type AlgorithmName, type Limit, type State, sameShape } from "./algorithm.ts";
import { concurrency } from "./concurrency.ts";
import { fixedWindow } from "./fixed-window.ts";
import { leakyBucket } from "./leaky-bucket.ts";
import { slidingLog } from "./sliding-log.ts";
import { slidingWindow } from "./sliding-window.ts";
import { tokenBucket } from "./token-bucket.ts";

const ALGORITHMS: Record<AlgorithmName, Algorithm<State>> = {
  token_bucket: tokenBucket,
  leaky_bucket: leakyBucket,
  fixed_window: fixedWindow,
  sliding_window: slidingWindow,
  sliding_log: slidingLog,
  concurrency,
};

/** One limit together with its state, whichever the algorithm. */
export interface Meter {
  readonly limit: Limit;
  readonly state: State;
  /** When it was last whole. An older charge has come back already, and cannot be refunded as well. */
  readonly sinceMs: number;
}

export function newMeter(limit: Limit, nowMs: number): Meter {
  return { limit, state: ALGORITHMS[limit.algorithm].empty(limit, nowMs), sinceMs: nowMs };
}

export function advance(meter: Meter, nowMs: number): Meter {
  const { limit, state, sinceMs } = meter;
  if (nowMs <= state.atMs) return meter;
  return { limit, state: ALGORITHMS[limit.algorithm].advance(state, limit, nowMs), sinceMs };
}

export function spent({ limit, state }: Meter): number {
  return ALGORITHMS[limit.algorithm].spent(state, limit);
}

export function remaining(meter: Meter): number {
  return Math.max(0, Math.floor(meter.limit.burst - spent(meter)));
}

export function waitMs({ limit, state }: Meter, cost: number): number {
  return cost === 0 ? 0 : ALGORITHMS[limit.algorithm].waitMs(state, limit, cost);
}

export function wholeInMs({ limit, state }: Meter): number {
  return ALGORITHMS[limit.algorithm].wholeInMs(state, limit);
}

export function charge(meter: Meter, cost: number): Meter {
  if (cost === 0) return meter;
  const { limit, state, sinceMs } = spent(meter) === 0 ? newMeter(meter.limit, meter.state.atMs) : meter;
  return { limit, state: ALGORITHMS[limit.algorithm].charge(state, limit, cost), sinceMs };
}

export function refund(meter: Meter, units: number, chargedAtMs: number): Meter {
  const { limit, state, sinceMs } = meter;
  if (units === 0 || chargedAtMs < sinceMs) return meter;
  return { limit, state: ALGORITHMS[limit.algorithm].refund(state, limit, units, chargedAtMs), sinceMs };
}

/** The meter under a changed limit. What was spent stays spent. */
export function relimit(meter: Meter, limit: Limit): Meter {
  if (sameShape(meter.limit, limit)) {
    const shift = limit.keepsRemaining && spent(meter) > 0 ? limit.burst - meter.limit.burst : 0;
    return shift < 0
      ? refund({ ...meter, limit }, -shift, meter.state.atMs)
      : charge({ ...meter, limit }, shift);
  }
  const fresh = newMeter(limit, meter.state.atMs);
  // Slots and units do not convert: nobody would release a slot made of past requests.
  if ((meter.limit.algorithm === "concurrency") !== (limit.algorithm === "concurrency")) return fresh;
  return { ...charge(fresh, Math.ceil(spent(meter))), sinceMs: meter.sinceMs };
}
