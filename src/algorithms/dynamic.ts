/** Dynamic limits, whose rate follows the demand in the previous window. */
import type { Limit } from "./algorithm.ts";
import { epochSpan } from "./calendar.ts";

/** The settings of a dynamic limit. Rates are in units per the limit's period. */
export interface Dynamic {
  readonly windowMs: number;
  readonly multiplier: number;
  readonly minRate: number;
  readonly maxRate: number;
}

export interface DemandWindows {
  readonly windowMs: number;
  readonly endMs: number;
  /** Units recorded in the window that ends at `endMs`. */
  readonly current: number;
  readonly previous: number;
}

export function windowsAt(
  windows: DemandWindows | undefined,
  { windowMs }: Dynamic,
  nowMs: number,
): DemandWindows {
  const { startMs, endMs } = epochSpan(windowMs, nowMs);
  const known = windows?.windowMs === windowMs ? windows : undefined;
  if (known?.endMs === endMs) return known;
  return { windowMs, endMs, current: 0, previous: known?.endMs === startMs ? known.current : 0 };
}

/** The static limit, moved to the rate that this window allows. */
export function dynamicLimit(windows: DemandWindows, dynamic: Dynamic, limit: Limit): Limit {
  const rate = Math.round(allowedRate(windows, dynamic, limit));
  if (rate === limit.rate) return limit;
  return { ...limit, rate, burst: Math.max(1, Math.round((limit.burst * rate) / limit.rate)) };
}

/**
 * Records demand, whether admitted or refused, up to what the window's rate allows. Without that cap, a single flood
 * could raise the rate by more than one step.
 */
export function recordDemand(
  windows: DemandWindows,
  dynamic: Dynamic,
  limit: Limit,
  units: number,
): DemandWindows {
  const cap = (allowedRate(windows, dynamic, limit) * dynamic.windowMs) / limit.perMs;
  return windows.current >= cap ? windows : { ...windows, current: Math.min(cap, windows.current + units) };
}

/** The time after which the recorded demand can no longer affect a decision. */
export function windowsExpireAtMs({ windowMs, endMs, current, previous }: DemandWindows): number {
  if (current > 0) return endMs + windowMs;
  return previous > 0 ? endMs : 0;
}

// The rate is not rounded here, so that a small rate can still grow by fractions from one window to the next.
function allowedRate({ previous }: DemandWindows, dynamic: Dynamic, limit: Limit): number {
  const { windowMs, multiplier, minRate, maxRate } = dynamic;
  const previousRate = (previous * limit.perMs) / windowMs;
  const rate =
    multiplier >= 1
      ? Math.max(limit.rate, previousRate * multiplier)
      : Math.max(minRate, (previous > 0 ? previousRate : limit.rate) * multiplier);
  return Math.min(rate, maxRate);
}
