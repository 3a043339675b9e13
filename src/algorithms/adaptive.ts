/**
 * Adaptive limits. A bucket's burst grows by a step after an interval in which too much was refused, and shrinks by a
 * step after one in which a smaller burst would have been enough.
 */
import type { Limit } from "./algorithm.ts";
import { type BucketState, tokenBucket } from "./token-bucket.ts";

/** The settings of an adaptive limit. */
export interface Adaptive {
  readonly minBurst: number;
  readonly maxBurst: number;
  readonly step: number;
  readonly intervalMs: number;
  readonly thresholdPercent: number;
}

/** What one key's adaptive limit has learned from its traffic. */
export interface Tuning {
  /**
   * How far the burst is from the configured one. Storing the difference lets a key keep it when its class changes.
   */
  readonly offset: number;
  readonly hasGrown: boolean;
  /** The end of the interval that the next three fields describe. */
  readonly endMs: number;
  readonly admitted: number;
  readonly refused: number;
  /**
   * A bucket one step smaller, which is charged this interval's traffic as a test. Null once the traffic did not fit.
   */
  readonly trial: BucketState | null;
  /** By this time an idle key's burst has shrunk to the minimum, so the tuning is discarded and starts again. */
  readonly expiresAtMs: number;
}

/** Closes every interval that has ended by `nowMs`. */
export function tuningAt(
  tuning: Tuning | undefined,
  adaptive: Adaptive,
  limit: Limit,
  nowMs: number,
): Tuning {
  const { intervalMs, step } = adaptive;
  const blank = { admitted: 0, refused: 0, trial: tokenBucket.empty(limit, nowMs) };
  if (!tuning || nowMs >= tuning.expiresAtMs) {
    return { ...blank, offset: 0, hasGrown: false, endMs: nowMs + intervalMs, expiresAtMs: 0 };
  }
  if (nowMs < tuning.endMs) return tuning;

  const steps = stepsEarned(tuning, adaptive, limit);
  const idleIntervals = Math.floor((nowMs - tuning.endMs) / intervalMs);
  const earned = clamp(adaptiveLimit(tuning, adaptive, limit).burst + steps * step, adaptive);
  return {
    ...blank,
    offset: clamp(earned - idleIntervals * step, adaptive) - clamp(limit.burst, adaptive),
    hasGrown: tuning.hasGrown || steps > 0,
    endMs: tuning.endMs + (idleIntervals + 1) * intervalMs,
    expiresAtMs: tuning.expiresAtMs,
  };
}

/** The static limit at the tuned burst, with its rate scaled to match. */
export function adaptiveLimit({ offset }: Pick<Tuning, "offset">, adaptive: Adaptive, limit: Limit): Limit {
  const startBurst = clamp(limit.burst, adaptive);
  const burst = clamp(startBurst + offset, adaptive);
  return { ...limit, burst, rate: (limit.rate * burst) / startBurst };
}

export function recordTraffic(
  tuning: Tuning,
  adaptive: Adaptive,
  limit: Limit,
  { admitted, refused }: { admitted: number; refused: number },
  nowMs: number,
): Tuning {
  const smaller = oneStepSmaller(tuning, adaptive, limit);
  const trial = tuning.trial && tokenBucket.advance(tuning.trial, smaller, nowMs);
  const fits = trial !== null && refused === 0 && tokenBucket.waitMs(trial, smaller, admitted) === 0;
  const stepsToShrink = Math.ceil((smaller.burst - adaptive.minBurst) / adaptive.step) + 2;
  return {
    ...tuning,
    admitted: tuning.admitted + admitted,
    refused: tuning.refused + refused,
    trial: fits ? tokenBucket.charge(trial, smaller, admitted) : null,
    expiresAtMs: tuning.endMs + (stepsToShrink + 1) * adaptive.intervalMs,
  };
}

function stepsEarned(tuning: Tuning, adaptive: Adaptive, limit: Limit): 1 | 0 | -1 {
  const { admitted, refused, trial, hasGrown } = tuning;
  if (refused * 100 > (admitted + refused) * adaptive.thresholdPercent) return 1;
  if (trial === null) return 0;
  // The trial bucket began the interval full, which it would not be under steady load. A key that has grown therefore
  // shrinks only if the smaller bucket's refill alone covers its traffic. Otherwise it would grow and shrink in turn.
  const { rate, perMs } = oneStepSmaller(tuning, adaptive, limit);
  return hasGrown && admitted * perMs > rate * adaptive.intervalMs ? 0 : -1;
}

function oneStepSmaller({ offset }: Tuning, adaptive: Adaptive, limit: Limit): Limit {
  return adaptiveLimit({ offset: offset - adaptive.step }, adaptive, limit);
}

function clamp(burst: number, { minBurst, maxBurst }: Adaptive): number {
  return Math.min(maxBurst, Math.max(minBurst, burst));
}
