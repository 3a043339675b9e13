/** Decides which webhook events a key's usage raises, and when. They wait in the outbox (outbox.ts) to be sent. */
import { UNLIMITED } from "../algorithms/algorithm.ts";
import { isReached, withoutAlert } from "./alerts.ts";
import { type BilledPeriod, type BillingEvent, type Delivery, EMPTY_ARCHIVE, type Quota } from "./billing.ts";
import type { Draft, Ledger } from "./ledger.ts";
import { summaryOf } from "./periods.ts";
import { putQuota, quotaNamed } from "./quotas.ts";
import { settledCredit, settledFigures } from "./settled.ts";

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

  for (const quota of draft.quotas ?? []) {
    if (lowCreditAtMs(draft, quota) > 0) continue;
    const { limit, period } = quota;
    const row = { ...summaryOf(period, limit), ...settledFigures(draft, period) };
    const credit = settledCredit(draft, quota);
    events.push({ type: "credit.low", period: row, credit, lowCredit: limit.lowCredit });
    putQuota(draft, { ...quota, watchesCredit: false });
  }
  return events;
}

/** Withdraws an unsent alert if a refund or a top-up has undone it. The alert can then be raised again. */
export function withdrawIfUndone(ledger: Ledger, delivery: Delivery): Ledger {
  const { event, attempts } = delivery;
  if (attempts > 0 || !event) return ledger;
  const rearmed = event.type === "credit.low" ? withCreditBack(ledger, event) : withUsageBack(ledger, event);
  if (!rearmed?.archive) return ledger;
  const outbox = rearmed.archive.outbox.filter((each) => each !== delivery);
  return { ...rearmed, archive: { ...rearmed.archive, outbox } };
}

/** When an event is next due. Infinity if only a request can cause one. */
export function nextEventAtMs(ledger: Ledger): number {
  let nextMs = Infinity;
  for (const quota of ledger.quotas ?? []) {
    const { limit, period } = quota;
    if (limit.alerts && period.lastMs > 0)
      nextMs = Math.min(nextMs, period.endMs, thresholdAtMs(ledger, period));
    nextMs = Math.min(nextMs, lowCreditAtMs(ledger, quota));
  }
  for (const period of ledger.archive?.closed ?? [])
    if (period.announceAtMs) nextMs = Math.min(nextMs, period.announceAtMs, thresholdAtMs(ledger, period));
  return nextMs;
}

/** The ledger with the event's threshold armed again. Undefined unless usage is back below it. */
function withUsageBack(ledger: Ledger, { percent, period: reported }: BillingEvent): Ledger | undefined {
  if (!percent) return undefined;
  const { quotas = [], archive = EMPTY_ARCHIVE } = ledger;
  const undone = [...quotas.map(({ period }) => period), ...archive.closed].find(
    ({ name, startMs, used }) =>
      name === reported.name && startMs === reported.startMs && !isReached(percent, used, reported.rate),
  );
  if (!undone) return undefined;
  const rearmed = (period: BilledPeriod): BilledPeriod =>
    period === undone ? withoutAlert(period, percent) : period;
  return {
    ...ledger,
    quotas: quotas.map((quota) => ({ ...quota, period: rearmed(quota.period) })),
    archive: { ...archive, closed: archive.closed.map(rearmed) },
  };
}

/** The ledger with `credit.low` armed again. Undefined unless the balance is back above the event's mark. */
function withCreditBack(ledger: Ledger, { period, lowCredit = Infinity }: BillingEvent): Ledger | undefined {
  const quota = quotaNamed(ledger, period.name);
  if (!quota || quota.credit <= lowCredit) return undefined;
  const draft: Draft = { ...ledger };
  putQuota(draft, { ...quota, watchesCredit: true });
  return draft;
}

/**
 * When a threshold event is next due. It is 0 if settled usage has reached a threshold, and Infinity if none is
 * reached. If a threshold is reached only by counting open holds, it is when the first hold expires.
 */
function thresholdAtMs(ledger: Ledger, period: BilledPeriod): number {
  if (reached(ledger, period, period.used).length === 0) return Infinity;
  return reached(ledger, period, settledFigures(ledger, period).used).length > 0 ? 0 : firstExpiryMs(ledger);
}

/** As `thresholdAtMs`, for `credit.low`. */
function lowCreditAtMs(ledger: Ledger, quota: Quota): number {
  const { lowCredit } = quota.limit;
  if (lowCredit === undefined || !quota.watchesCredit || quota.credit > lowCredit) return Infinity;
  return settledCredit(ledger, quota) <= lowCredit ? 0 : firstExpiryMs(ledger);
}

function firstExpiryMs({ holds }: Ledger): number {
  return holds.reduce((ms, { expiresAtMs }) => Math.min(ms, expiresAtMs), Infinity);
}

function eventsOf(draft: Draft, period: BilledPeriod): BillingEvent[] {
  const { name, used, announceAtMs = Infinity } = period;
  const row = summaryOf(period, quotaNamed(draft, name)?.limit ?? {});
  const settled = { ...row, ...settledFigures(draft, period) };
  const events = reached(draft, period, settled.used).map(
    (percent): BillingEvent => ({ type: "usage.threshold", period: settled, percent }),
  );
  return announceAtMs <= draft.atMs && used > 0
    ? [...events, { type: "usage.period_closed", period: row }]
    : events;
}

/**
 * The thresholds that `used` has reached and that have raised no event yet. A zero or unlimited allowance has none.
 */
function reached(ledger: Ledger, { name, rate, alerted }: BilledPeriod, used: number): number[] {
  const alerts = rate > 0 && rate < UNLIMITED ? quotaNamed(ledger, name)?.limit.alerts : undefined;
  return alerts?.filter((percent) => isReached(percent, used, rate) && !alerted.includes(percent)) ?? [];
}
