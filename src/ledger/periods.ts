/** Opens and closes the billing periods of a quota. */
import { type Limit, sameShape } from "../algorithms/algorithm.ts";
import { windowAt } from "../algorithms/fixed-window.ts";
import { newPeriod } from "../algorithms/quota.ts";
import { type BilledPeriod, EMPTY_ARCHIVE, type PeriodSummary, type Quota } from "./billing.ts";
import type { Draft } from "./ledger.ts";
import { retain, SETTLING_MS, timezoneOf } from "./retention.ts";
import { configuredName } from "./units.ts";

/** Opens the period that contains the ledger's time. It never starts before the previous period's end. */
export function openPeriod(draft: Draft, limit: Limit): BilledPeriod {
  const { startMs, endMs } = windowAt(limit, draft.atMs, draft.anchorMs);
  const previous = draft.archive?.closed.find(({ name }) => name === limit.name);
  const span = { startMs: Math.max(startMs, previous?.endMs ?? startMs), endMs };
  return {
    ...newPeriod(span, limit.rate, limit.timezone),
    name: limit.name,
    class: draft.class,
    lastMs: 0,
    alerted: [],
  };
}

/** Ends the running period at `endMs`, archives it if it was ever charged, and opens the next. */
export function closePeriod(draft: Draft, quota: Quota, endMs: number): Quota {
  const { limit, period } = quota;
  if (period.lastMs === 0) return { ...quota, period: openPeriod(draft, limit) };
  const archive = draft.archive ?? EMPTY_ARCHIVE;
  // The event waits until the period's tickets have been settled or have expired.
  const announceAtMs = limit.alerts ? endMs + Math.min(SETTLING_MS, limit.perMs) : undefined;
  const { closed, dropped } = retain(quota, { ...period, endMs, announceAtMs }, archive.closed);
  draft.archive = { ...archive, closed };
  return { ...quota, dropped, period: openPeriod(draft, limit) };
}

/**
 * The running period under a limit with another `per` or `timezone`. It keeps its count, and ends when the new limit's
 * period does. If only the zone has changed, October stays October, even in the hours when the zones disagree about the
 * month. Otherwise usage would land in a month that may have been exported already.
 */
export function reshapedPeriod(draft: Draft, { limit: before, period }: Quota, limit: Limit): BilledPeriod {
  if (sameShape(before, limit)) return period;
  const { startMs, endMs: oldEndMs } = windowAt(before, period.endMs - 1, draft.anchorMs);
  const isSameUnit = limit.timezone !== undefined && before.start === limit.start;
  const { endMs } = windowAt(limit, isSameUnit ? (startMs + oldEndMs) / 2 : draft.atMs, draft.anchorMs);
  if (endMs <= draft.atMs) return period;
  const { timezone = "UTC" } = limit;
  return { ...period, endMs, endTimezone: timezone === period.timezone ? undefined : timezone };
}

/** What a row of usage says of a period of this limit. */
export function summaryOf(period: BilledPeriod, { unit }: Pick<Limit, "unit">): PeriodSummary {
  const { startMs, endMs, used, rate, fromCredit, owed } = period;
  const named = {
    name: configuredName(period.name),
    class: period.class,
    unit,
    timezone: timezoneOf(period),
  };
  return { ...named, startMs, endMs, used, rate, fromCredit, owed };
}

/** Closes every period that has ended by the ledger's time. */
export function rollPeriods(draft: Draft, quotas: readonly Quota[]): readonly Quota[] {
  const isOver = ({ limit, period }: Quota): boolean =>
    period.endMs <= draft.atMs ||
    (limit.start === "first_hit" && period.lastMs === 0 && period.withheld === 0);
  if (!quotas.some(isOver)) return quotas;
  return quotas.map((quota) => (isOver(quota) ? closePeriod(draft, quota, quota.period.endMs) : quota));
}
