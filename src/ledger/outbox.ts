/**
 * The outbox is a key's queue of things to send: webhook events, and its entry in the index of keys with history.
 * This file decides what goes in and when it is due. owner/owner.ts does the sending.
 */
import { UNLIMITED } from "../algorithms/algorithm.ts";
import { DAY_MS } from "../algorithms/calendar.ts";
import {
  type BilledPeriod,
  type BillingEvent,
  type Delivery,
  EMPTY_ARCHIVE,
  type PeriodSummary,
} from "./billing.ts";
import { type Draft, draftAt, type Hold, keptUntilMs, type Ledger, type Step } from "./ledger.ts";
import { summaryOf } from "./periods.ts";
import { quotaNamed } from "./quotas.ts";

/** The most events that one key can have waiting. At the cap, the oldest is dropped. */
const MAX_OUTBOX = 1000;
/** The wait before the first retry. It doubles with each attempt, up to `LONGEST_RETRY_MS`. */
const FIRST_RETRY_MS = 2000;
const LONGEST_RETRY_MS = 15 * 60_000;
/**
 * A threshold event waits this long before it is sent, in case a refund undoes it. This covers refunds that have no
 * hold, such as those for a free status code or for a later policy's refusal.
 */
const REFUND_GRACE_MS = 1000;

/**
 * Adds the deliveries that are due and withdraws those that a refund undid. Returns the same ledger if there are
 * none.
 */
export function post(ledger: Ledger, nowMs: number): Ledger {
  if (!ledger.quotas) return ledger;
  return withDueDeliveries((ledger.archive?.outbox ?? []).reduce(withdrawIfUndone, ledger), nowMs);
}

/** Withdraws an unsent threshold event if a refund has undone it. The threshold can then be reached again. */
function withdrawIfUndone(ledger: Ledger, delivery: Delivery): Ledger {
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

/** Adds the events that are due, and the key's index entry if it needs one and has never had one. */
function withDueDeliveries(ledger: Ledger, nowMs: number): Ledger {
  const needsEntry = !ledger.archive?.serial && keptUntilMs(ledger) > nowMs;
  if (!needsEntry && nextEventAtMs(ledger) > nowMs) return ledger;

  const draft = draftAt(ledger, nowMs);
  const events: BillingEvent[] = [];
  const announced = (period: BilledPeriod): BilledPeriod => {
    const due = eventsOf(draft, period);
    events.push(...due);
    const alerted = [...period.alerted, ...due.flatMap(({ percent }) => percent ?? [])];
    const isOver = (period.announceAtMs ?? Infinity) <= draft.atMs;
    return { ...period, alerted, announceAtMs: isOver ? undefined : period.announceAtMs };
  };
  const { closed, outbox, serial, creditIds } = draft.archive ?? EMPTY_ARCHIVE;
  const updated = closed.map((period) => (period.announceAtMs ? announced(period) : period));
  draft.quotas = draft.quotas?.map((quota) => ({ ...quota, period: announced(quota.period) }));

  const added = [...(needsEntry ? [undefined] : []), ...events].map(
    (event, index): Delivery => ({
      serial: serial + index,
      createdAtMs: draft.atMs,
      event,
      attempts: 0,
      dueAtMs: event?.percent ? nowMs + REFUND_GRACE_MS : nowMs,
    }),
  );
  const all = [...outbox, ...added];
  const kept = all.filter(({ event }, index) => !event || index >= all.length - MAX_OUTBOX);
  draft.archive = { closed: updated, creditIds, outbox: kept, serial: serial + added.length };
  return draft;
}

/**
 * Schedules the key's index entry to be written again at `dueAtMs`, and no sooner. A key that never had one is
 * skipped.
 */
export function reenter(ledger: Ledger, dueAtMs: number): Step<true> {
  const { archive, atMs: createdAtMs } = ledger;
  if (!archive?.serial) return { ledger, result: true, change: "none" };
  const { serial } = archive;
  const outbox = [
    ...archive.outbox.filter(({ event }) => event),
    { serial, createdAtMs, attempts: 0, dueAtMs },
  ];
  return {
    ledger: { ...ledger, archive: { ...archive, outbox, serial: serial + 1 } },
    result: true,
    change: "before_reply",
  };
}

/** When the outbox next has something to add or to send. Infinity if only a request can cause that. */
export function wakeAtMs(ledger: Ledger): number {
  const outbox = ledger.archive?.outbox ?? [];
  return outbox.reduce((ms, { dueAtMs }) => Math.min(ms, dueAtMs), nextEventAtMs(ledger));
}

/**
 * Returns up to `most` deliveries that are due. The returned ledger already counts each as a failed attempt, so a
 * crash while sending needs no repair. An event that is over a day old is removed, so this attempt is its last.
 */
export function takeDue(
  ledger: Ledger,
  nowMs: number,
  most: number,
): { ledger: Ledger; due: readonly Delivery[] } {
  const { archive } = ledger;
  const waiting = archive?.outbox.filter(({ dueAtMs }) => dueAtMs <= nowMs) ?? [];
  const due = waiting.sort((a, b) => a.dueAtMs - b.dueAtMs).slice(0, most);
  if (!archive || due.length === 0) return { ledger, due };
  const outbox = archive.outbox.flatMap((delivery) => {
    const { event, createdAtMs, attempts } = delivery;
    if (!due.includes(delivery)) return delivery;
    if (event && nowMs > createdAtMs + DAY_MS) return [];
    const dueAtMs = nowMs + Math.min(LONGEST_RETRY_MS, FIRST_RETRY_MS * 2 ** attempts);
    return { ...delivery, attempts: attempts + 1, dueAtMs };
  });
  return { ledger: { ...ledger, archive: { ...archive, outbox } }, due };
}

export function withoutDelivered(ledger: Ledger, delivered: readonly Delivery[]): Ledger {
  const { archive } = ledger;
  const isLeft = ({ serial, createdAtMs }: Delivery): boolean =>
    !delivered.some((each) => each.serial === serial && each.createdAtMs === createdAtMs);
  return archive ? { ...ledger, archive: { ...archive, outbox: archive.outbox.filter(isLeft) } } : ledger;
}

function nextEventAtMs(ledger: Ledger): number {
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
