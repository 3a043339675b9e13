/** Decides which webhook events a key's usage raises, and when. They wait in the outbox (outbox.ts) to be sent. */
import { UNLIMITED } from "../algorithms/algorithm.ts";
import {
  type BilledPeriod,
  type BillingEvent,
  type Delivery,
  EMPTY_ARCHIVE,
  type PeriodSummary,
} from "./billing.ts";
import type { Draft, Hold, Ledger } from "./ledger.ts";
import { summaryOf } from "./periods.ts";
import { quotaNamed } from "./quotas.ts";

/** Returns the events that are due, and notes in the draft that they have been raised. */
export function raiseEvents(draft: Draft): BillingEvent[] {
  const events: BillingEvent[] = [];
  const announced = (period: BilledPeriod): BilledPeriod => {
    const due = eventsOf(draft, period);
    events.push(...due);
    const alerted = [...period.alerted, ...due.flatMap(({ percent }) => percent ?? [])];
    const isOver = (period.announceAtMs ?? Infinity) <= draft.atMs;
    return { ...period, alerted, announceAtMs: isOver ? undefined : period.announceAtMs };
  };
  const archive = draft.archive ?? EMPTY_ARCHIVE;
  const closed = archive.closed.map((period) => (period.announceAtMs ? announced(period) : period));
  draft.archive = { ...archive, closed };
  draft.quotas = draft.quotas?.map((quota) => ({ ...quota, period: announced(quota.period) }));
  return events;
}

/** Withdraws an unsent threshold event if a refund has undone it. The threshold can then be reached again. */
export function withdrawIfUndone(ledger: Ledger, delivery: Delivery): Ledger {
  const { event, attempts } = delivery;
  if (attempts > 0 || !event?.percent) return ledger;
  const { percent, period: reported } = event;
  const { quotas = [], archive = EMPTY_ARCHIVE } = ledger;
  const undone = [...quotas.map(({ period }) => period), ...archive.closed].find(
    ({ name, startMs, used }) =>
      name === reported.name && startMs === reported.startMs && used * 100 < percent * reported.rate,
  );
  if (!undone) return ledger;
  const rearmed = (period: BilledPeriod): BilledPeriod =>
    period === undone ? { ...period, alerted: period.alerted.filter((each) => each !== percent) } : period;
  return {
    ...ledger,
    quotas: quotas.map((quota) => ({ ...quota, period: rearmed(quota.period) })),
    archive: {
      ...archive,
      closed: archive.closed.map(rearmed),
      outbox: archive.outbox.filter((each) => each !== delivery),
    },
  };
}

/** When an event is next due. Infinity if only a request can cause one. */
export function nextEventAtMs(ledger: Ledger): number {
  let nextMs = Infinity;
  for (const { limit, period } of ledger.quotas ?? [])
    if (limit.alerts && period.lastMs > 0)
      nextMs = Math.min(nextMs, period.endMs, thresholdAtMs(ledger, period));
  for (const period of ledger.archive?.closed ?? [])
    if (period.announceAtMs) nextMs = Math.min(nextMs, period.announceAtMs, thresholdAtMs(ledger, period));
  return nextMs;
}

/**
 * When a threshold event is next due. It is 0 if settled usage has reached a threshold, and Infinity if none is
 * reached. If a threshold is reached only by counting open holds, it is when the first hold expires.
 */
function thresholdAtMs(ledger: Ledger, period: BilledPeriod): number {
  if (reached(ledger, period, period.used).length === 0) return Infinity;
  if (reached(ledger, period, settledUse(ledger, period)).length > 0) return 0;
  return ledger.holds.reduce((ms, { expiresAtMs }) => Math.min(ms, expiresAtMs), Infinity);
}

function eventsOf(draft: Draft, period: BilledPeriod): BillingEvent[] {
  const { name, used, announceAtMs = Infinity } = period;
  const row = summaryOf(period, quotaNamed(draft, name)?.limit ?? {});
  const settled = settledUse(draft, period);
  const events = reached(draft, period, settled).map(
    (percent): BillingEvent => ({ type: "usage.threshold", period: withUsed(row, settled), percent }),
  );
  return announceAtMs <= draft.atMs && used > 0
    ? [...events, { type: "usage.period_closed", period: row }]
    : events;
}

/** The summary with less used. What is left out comes off the overdraft first, and then off the credit. */
function withUsed(summary: PeriodSummary, used: number): PeriodSummary {
  const { owed = 0, fromCredit = 0 } = summary;
  const less = summary.used - used;
  return {
    ...summary,
    used,
    owed: Math.max(0, owed - less),
    fromCredit: Math.max(0, fromCredit - Math.max(0, less - owed)),
  };
}

/**
 * The thresholds that `used` has reached and that have raised no event yet. A zero or unlimited allowance has none.
 */
function reached(ledger: Ledger, { name, rate, alerted }: BilledPeriod, used: number): number[] {
  const alerts = rate > 0 && rate < UNLIMITED ? quotaNamed(ledger, name)?.limit.alerts : undefined;
  return alerts?.filter((percent) => used * 100 >= percent * rate && !alerted.includes(percent)) ?? [];
}

/** The period's usage without its open holds, whose cost may still change. */
function settledUse({ holds, atMs: nowMs }: Ledger, { name, used, startMs, endMs }: BilledPeriod): number {
  const held = ({ plan, costs, atMs, expiresAtMs }: Hold): number =>
    startMs <= atMs && atMs < endMs && expiresAtMs > nowMs
      ? (costs[plan.limits.findIndex((limit) => limit.name === name)] ?? 0)
      : 0;
  return holds.reduce((left, hold) => left - held(hold), used);
}
