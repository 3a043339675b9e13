/**
 * The outbox is a key's queue of things to send: webhook events (events.ts), and changes of its entry in the usage
 * index (index-entry.ts). This file decides when each is due. owner/owner.ts does the sending.
 *
 * Times are spread, so that a month's end or an outage does not bring every key to the receiver in one instant.
 */
import { DAY_MS } from "../algorithms/calendar.ts";
import { type BillingEvent, type Delivery, EMPTY_ARCHIVE } from "./billing.ts";
import { nextEventAtMs, raiseEvents, withdrawIfUndone } from "./events.ts";
import { nextTendingAtMs, withEntry } from "./index-entry.ts";
import { draftAt, type Ledger } from "./ledger.ts";

/** The most events that one key can have waiting. At the cap, the oldest is dropped. */
const MAX_OUTBOX = 1000;
/** The wait before the first retry. Each wait is four times the last, up to `LONGEST_RETRY_MS`. */
const FIRST_RETRY_MS = 2000;
const LONGEST_RETRY_MS = 4 * 3_600_000;
/** An export misses a key until its entry is written, so that is tried more often, and is never given up. */
const LONGEST_ENTRY_RETRY_MS = 15 * 60_000;
/** Each wait is up to this share longer or shorter. */
const RETRY_SPREAD = 0.25;
/** The first attempt at an event after this age is the last. That makes about 25 attempts. */
const GIVE_UP_MS = 3 * DAY_MS;
/** The longest wait that a receiver can ask for. */
const LONGEST_ASKED_MS = 12 * 3_600_000;
/** The events of closed periods are spread over this time, or over a tenth of the period if that is less. */
const CLOSING_SPREAD_MS = 10 * 60_000;
/**
 * An alert waits this long before it is sent, in case a refund undoes it. This covers refunds that have no hold, such
 * as those for a free status code or for a later policy's refusal.
 */
const REFUND_GRACE_MS = 1000;

/** Returns a number from 0 up to 1. The caller brings it, so that the ledger has no source of chance of its own. */
type Random = () => number;

/** How an attempt to send a delivery ended. */
export interface Attempt {
  readonly delivery: Delivery;
  /** True if it was delivered, or if trying again is pointless. */
  readonly isOver: boolean;
  /** How long the receiver asked to be left alone. */
  readonly retryAfterMs?: number | undefined;
}

/**
 * Adds the deliveries that are due and withdraws those that a refund undid. Returns the same ledger if there are
 * none.
 */
export function post(ledger: Ledger, nowMs: number, random: Random): Ledger {
  const entered = withEntry(ledger, nowMs);
  const current = (entered.archive?.outbox ?? []).reduce(withdrawIfUndone, entered);
  return nextEventAtMs(current) > nowMs ? current : withEvents(current, nowMs, random);
}

/** When the outbox next has something to add or to send. Infinity if only a request can cause that. */
export function wakeAtMs(ledger: Ledger): number {
  const outbox = ledger.archive?.outbox ?? [];
  const addsAtMs = Math.min(nextEventAtMs(ledger), nextTendingAtMs(ledger));
  return outbox.reduce((ms, { dueAtMs }) => Math.min(ms, dueAtMs), addsAtMs);
}

/**
 * Returns up to `most` deliveries that are due. The returned ledger already counts each as a failed attempt, so a
 * crash while sending needs no repair, and a failure needs no second write.
 */
export function takeDue(
  ledger: Ledger,
  nowMs: number,
  most: number,
  random: Random,
): { ledger: Ledger; due: readonly Delivery[] } {
  const { archive } = ledger;
  const waiting = archive?.outbox.filter(({ dueAtMs }) => dueAtMs <= nowMs) ?? [];
  const due = waiting.sort((a, b) => a.dueAtMs - b.dueAtMs).slice(0, most);
  if (!archive || due.length === 0) return { ledger, due };
  const outbox = archive.outbox.map((delivery) => {
    if (!due.includes(delivery)) return delivery;
    const attempts = delivery.attempts + 1;
    const longestMs = delivery.event ? LONGEST_RETRY_MS : LONGEST_ENTRY_RETRY_MS;
    const usualMs = Math.min(longestMs, FIRST_RETRY_MS * 4 ** delivery.attempts);
    const factor = 1 + RETRY_SPREAD * (2 * random() - 1);
    return { ...delivery, attempts, dueAtMs: nowMs + Math.round(usualMs * factor) };
  });
  return { ledger: { ...ledger, archive: { ...archive, outbox } }, due };
}

/** True if a delivery has been tried for as long as an event is. */
export function isOverdue({ createdAtMs }: Delivery, nowMs: number): boolean {
  return nowMs > createdAtMs + GIVE_UP_MS;
}

/** Removes a delivery that is over, or puts off one whose receiver asked for that. Otherwise returns the same ledger. */
export function afterAttempt(ledger: Ledger, attempt: Attempt, nowMs: number, random: Random): Ledger {
  const { delivery, isOver, retryAfterMs = 0 } = attempt;
  const { archive } = ledger;
  const queued = archive?.outbox.find(
    ({ serial, createdAtMs }) => serial === delivery.serial && createdAtMs === delivery.createdAtMs,
  );
  if (!archive || !queued) return ledger;
  if (isOver || (delivery.event && isOverdue(delivery, nowMs))) {
    // An entry is removed only when the archive holds nothing else. Without its archive, the record can expire.
    if (queued.entry === "remove") return { ...ledger, archive: undefined };
    return { ...ledger, archive: { ...archive, outbox: archive.outbox.filter((each) => each !== queued) } };
  }
  const askedMs = Math.min(retryAfterMs, LONGEST_ASKED_MS);
  if (askedMs <= 0 || nowMs + askedMs <= queued.dueAtMs) return ledger;
  const factor = 1 + RETRY_SPREAD * random();
  const later = { ...queued, dueAtMs: nowMs + Math.round(askedMs * factor) };
  const outbox = archive.outbox.map((each) => (each === queued ? later : each));
  return { ...ledger, archive: { ...archive, outbox } };
}

function withEvents(ledger: Ledger, nowMs: number, random: Random): Ledger {
  const draft = draftAt(ledger, nowMs);
  const events = raiseEvents(draft);
  const archive = draft.archive ?? EMPTY_ARCHIVE;
  const added = events.map((event, index): Delivery => {
    const serial = archive.serial + index;
    const dueAtMs = nowMs + firstWaitMs(event, random);
    return { serial, createdAtMs: draft.atMs, event, attempts: 0, dueAtMs };
  });
  const all = [...archive.outbox, ...added];
  const outbox = all.filter(({ event }, index) => !event || index >= all.length - MAX_OUTBOX);
  draft.archive = { ...archive, outbox, serial: archive.serial + added.length };
  return draft;
}

function firstWaitMs({ type, period }: BillingEvent, random: Random): number {
  if (type !== "usage.period_closed") return REFUND_GRACE_MS;
  const spreadMs = Math.min(CLOSING_SPREAD_MS, (period.endMs - period.startMs) / 10);
  return Math.floor(spreadMs * random());
}
