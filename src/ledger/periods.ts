/** Opens and closes the billing periods of a quota, and bounds how many closed periods are kept. */
import type { Limit } from "../algorithms/algorithm.ts";
import { windowAt } from "../algorithms/fixed-window.ts";
import { newPeriod } from "../algorithms/quota.ts";
import { type BilledPeriod, EMPTY_ARCHIVE, type Quota } from "./billing.ts";
import type { Draft } from "./ledger.ts";

/** The most closed periods that are kept for each limit. */
export const MAX_CLOSED = 24;
/** The event for a period's end is delayed by this long, so that its tickets have been settled or have expired. */
export const SETTLING_MS = 15 * 60_000;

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
  if (period.lastMs > 0) {
    const archive = draft.archive ?? EMPTY_ARCHIVE;
    const announceAtMs = limit.alerts ? endMs + Math.min(SETTLING_MS, limit.perMs) : undefined;
    const closed = [{ ...period, endMs, announceAtMs }, ...archive.closed];
    draft.archive = { ...archive, closed: withinBound(closed, limit.name) };
  }
  return { ...quota, period: openPeriod(draft, limit) };
}

/** Closes every period that has ended by the ledger's time. */
export function rollPeriods(draft: Draft, quotas: readonly Quota[]): readonly Quota[] {
  const isOver = ({ limit, period }: Quota): boolean =>
    period.endMs <= draft.atMs ||
    (limit.start === "first_hit" && period.lastMs === 0 && period.withheld === 0);
  if (!quotas.some(isOver)) return quotas;
  return quotas.map((quota) => (isOver(quota) ? closePeriod(draft, quota, quota.period.endMs) : quota));
}

/**
 * Drops a limit's oldest periods beyond `MAX_CLOSED`, and the stages of periods too old to be corrected. `closed`
 * begins with the period that has just closed. If that one was refunded in full, it does not count towards the cap.
 * An empty period is kept only while a ticket may still add to it.
 */
function withinBound(closed: readonly BilledPeriod[], name: string): BilledPeriod[] {
  const [latest, ...earlier] = closed as [BilledPeriod, ...BilledPeriod[]];
  const room = MAX_CLOSED - (latest.used > 0 ? 1 : 0);
  const isNeeded = ({ used, lastMs }: BilledPeriod): boolean =>
    used > 0 || lastMs + SETTLING_MS > latest.endMs;
  const withoutStages = (period: BilledPeriod): BilledPeriod =>
    period.stages && period.endMs + SETTLING_MS < latest.endMs ? { ...period, stages: undefined } : period;
  const keptOfLimit = earlier.filter((period) => period.name === name && isNeeded(period)).slice(0, room);
  const kept = earlier.filter((period) => period.name !== name || keptOfLimit.includes(period));
  return [latest, ...kept.map(withoutStages)];
}
