/** Decides which closed periods a quota keeps, and records those that it drops, so that an export can say so. */
import { DAY_MS } from "../algorithms/calendar.ts";
import type { BilledPeriod, DroppedPeriods, Quota } from "./billing.ts";

/** A quota keeps at least this many closed periods in which something was used. */
export const MIN_CLOSED = 24;
/** A period of a day or longer is also kept for this long after its end, so that a quarter can be billed. */
const KEPT_MS = 100 * DAY_MS;
/** The most closed periods of one quota. Only a daily limit whose anchor is moved every day comes near it. */
const MAX_CLOSED = 200;
/** The day on which the clocks go forward has 23 hours. */
const SHORTEST_DAY_MS = 23 * 3_600_000;
/** A period can be corrected for this long after its end, because a ticket lasts this long. */
export const SETTLING_MS = 15 * 60_000;

interface Retained {
  /** The closed periods of all quotas, newest first. */
  readonly closed: readonly BilledPeriod[];
  readonly dropped: DroppedPeriods | null;
}

/**
 * Adds the period that has just closed to the earlier ones, and drops those of its quota that are no longer kept. A
 * period that was refunded in full does not count, and is kept only while a ticket may still add to it. Stages are
 * dropped from periods that are too old to be corrected.
 */
export function retain(quota: Quota, latest: BilledPeriod, earlier: readonly BilledPeriod[]): Retained {
  const isRecentAndLong = ({ startMs, endMs }: BilledPeriod): boolean =>
    endMs + KEPT_MS > latest.endMs && Math.max(quota.limit.perMs, endMs - startMs) >= SHORTEST_DAY_MS;
  const closed = [latest];
  let count = latest.used > 0 ? 1 : 0;
  let dropped = droppedFrom(quota, earlier);
  for (const period of earlier) {
    if (period.name === latest.name) {
      if (period.used === 0 && period.lastMs + SETTLING_MS <= latest.endMs) continue;
      if (count >= MAX_CLOSED || (count >= MIN_CLOSED && !isRecentAndLong(period))) {
        if (period.used > 0) dropped = withDropped(dropped, period);
        continue;
      }
      if (period.used > 0) count += 1;
    }
    const isFinal = period.stages && period.endMs + SETTLING_MS < latest.endMs;
    closed.push(isFinal ? { ...period, stages: undefined } : period);
  }
  return { closed, dropped };
}

/**
 * The periods that a quota has dropped. Release 0.2.0 kept 24 and did not record the rest. If it left that many, any
 * earlier period may be missing.
 */
export function droppedFrom(
  { limit, dropped }: Quota,
  closed: readonly BilledPeriod[],
): DroppedPeriods | null {
  if (dropped !== undefined) return dropped;
  const own = closed.filter(({ name }) => name === limit.name);
  const oldest = own.length >= MIN_CLOSED ? own.at(-1) : undefined;
  return oldest ? { firstEndMs: 0, lastEndMs: oldest.startMs, timezone: oldest.timezone } : null;
}

/** The time zone in which a period's end was fixed, and by which it belongs to a month. */
export function timezoneOf({ timezone, endTimezone }: BilledPeriod): string {
  return endTimezone ?? timezone;
}

function withDropped(dropped: DroppedPeriods | null, period: BilledPeriod): DroppedPeriods {
  const firstEndMs = Math.min(dropped?.firstEndMs ?? Infinity, period.endMs);
  if (dropped && dropped.lastEndMs > period.endMs) return { ...dropped, firstEndMs };
  return { firstEndMs, lastEndMs: period.endMs, timezone: timezoneOf(period) };
}
