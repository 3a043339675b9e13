/**
 * A ledger is all the state of one key: what it has spent, what is scheduled and what is kept for billing. This file
 * defines it and brings it up to date. Every operation is a pure function from a ledger and a time to the next
 * ledger.
 */
import type { Adaptive, Tuning } from "../algorithms/adaptive.ts";
import type { Limit } from "../algorithms/algorithm.ts";
import { type DemandWindows, type Dynamic, windowsExpireAtMs } from "../algorithms/dynamic.ts";
import { advance, charge, foresee, fullInMs, type Meter } from "../algorithms/meter.ts";
import { type Slots, unexpired } from "../algorithms/slots.ts";
import type { Archive, KeyTerms, Quota } from "./billing.ts";
import { rollPeriods } from "./periods.ts";

/** The limits that apply to a key. Each operation brings its plan, so the Durable Object needs no config. */
export interface Plan {
  /** The main limit comes first. `dynamic` and `adaptive` change only that one. */
  readonly limits: readonly [Limit, ...Limit[]];
  readonly dynamic?: Dynamic;
  readonly adaptive?: Adaptive;
  /** The class that the limits belong to. */
  readonly class?: string | undefined;
}

/** The charge for a request that is waiting. It is applied to the meters at `atMs`. */
export interface ScheduledCharge {
  readonly atMs: number;
  /**
   * The units for each meter, by position in `Ledger.meters`. An empty list marks a pause: it charges nothing, but
   * later requests queue behind it.
   */
  readonly units: readonly number[];
}

/** A hold is a receipt that the ledger keeps under an id. Settling removes it, so it can be settled only once. */
export interface Hold {
  readonly id: string;
  /** The receipt's limits. Holds with equal limits share this object, so that it is stored once. */
  readonly plan: { readonly limits: readonly Limit[] };
  readonly costs: readonly number[];
  /** Marks the costs that are estimates of a model call. Absent if none is, and in holds of releases before 0.3.0. */
  readonly guesses?: readonly boolean[] | undefined;
  readonly atMs: number;
  /** Absent in holds of releases before 0.3.0. */
  readonly generation?: number | undefined;
  readonly expiresAtMs: number;
}

/** A key's latest lock-out, which lockout.ts explains. */
interface Lockout {
  readonly sinceMs: number;
  readonly untilMs: number;
  /** The limits that the key went over. */
  readonly names: readonly string[];
}

/** This is the stored format: see `owner/record.ts` before changing it. */
export interface Ledger {
  /** The latest time seen. If the clock steps back, the ledger stays at this time until the clock catches up. */
  readonly atMs: number;
  /** One meter for each limit name, under its latest limit. None is removed, so positions in this list stay valid. */
  readonly meters: readonly Meter[];
  /** The inactive meters, oldest first, which meters.ts explains. `parked` is their name in storage. */
  readonly parked?: readonly Meter[] | undefined;
  readonly slots?: Slots | undefined;
  /** The scheduled charges, earliest first. */
  readonly queue: readonly ScheduledCharge[];
  readonly holds: readonly Hold[];
  readonly blockedUntilMs: number;
  readonly lockout?: Lockout | undefined;
  /** Until this time, an isolate may still return the unused part of a lease. */
  readonly leasedUntilMs?: number | undefined;
  /** The class of the latest plan. It is used when the key's class cannot be looked up. */
  readonly class?: string | undefined;
  readonly windows?: DemandWindows | undefined;
  readonly tuning?: Tuning | undefined;
  readonly quotas?: readonly Quota[] | undefined;
  readonly archive?: Archive | undefined;
  readonly terms?: KeyTerms | undefined;
  /** The anchor: the time that billing periods run from. Without one, they follow the calendar. */
  readonly anchorMs?: number | undefined;
  /** The latest generation that was given out. See `currentGeneration`. */
  readonly generation?: number | undefined;
  /** Charges of generations before this one were erased by `forget`. */
  readonly forgottenBefore?: number | undefined;
}

/** A private copy of a ledger, which one operation changes and returns. */
export type Draft = { -readonly [Field in keyof Ledger]: Ledger[Field] };

/** How soon a change must be stored, so that a crash never lets more through than the limit. */
export type WriteNeed =
  | "none"
  /** The write can wait, because losing it would only lose a refund or a record of demand. */
  | "eventually"
  | "before_reply"
  /** An ordinary charge is stored before the reply, unless the write-ahead allowance covers it. */
  | Debit;

export interface Debit {
  readonly limits: readonly Limit[];
  readonly costs: readonly number[];
}

/** What an operation returns: the next ledger, the result for the caller, and how soon to store the change. */
export interface Step<Result> {
  readonly ledger: Ledger;
  readonly result: Result;
  readonly change: WriteNeed;
}

export const EMPTY_LEDGER: Ledger = { atMs: 0, meters: [], queue: [], holds: [], blockedUntilMs: 0 };

/** An empty ledger that still knows which receipts were issued before it was emptied. */
export function emptied({ generation, forgottenBefore }: Ledger): Ledger {
  return { ...EMPTY_LEDGER, generation, forgottenBefore };
}

/**
 * The generation of a charge that is made now. Generations tell whether a charge came before or after a top-up, a change
 * of limit or a `forget`. A generation is the ledger's time, so none is reused after the ledger has been erased. Each
 * such event moves it on by at least 1, so that the order is also clear within one millisecond.
 */
export function currentGeneration(draft: Draft): number {
  draft.generation = Math.max(draft.generation ?? 0, draft.atMs);
  return draft.generation;
}

/** Begins a generation that is later than that of every charge so far. */
export function nextGeneration(draft: Draft): number {
  draft.generation = Math.max((draft.generation ?? 0) + 1, draft.atMs);
  return draft.generation;
}

export function isPause({ units }: ScheduledCharge): boolean {
  return units.length === 0;
}

/**
 * Copies the ledger and brings the copy up to `nowMs`. This applies the scheduled charges that are due, refills the
 * meters, closes periods that have ended and drops whatever has expired.
 */
export function draftAt(ledger: Ledger, nowMs: number): Draft {
  const atMs = Math.max(nowMs, ledger.atMs);
  let { meters, queue, holds } = ledger;
  if (queue[0] && queue[0].atMs <= atMs) {
    const due = queue.filter((scheduled) => scheduled.atMs <= atMs);
    meters = meters.map((meter, position) =>
      due.reduce(
        (sum, scheduled) => charge(advance(sum, scheduled.atMs), scheduled.units[position] ?? 0),
        meter,
      ),
    );
    queue = queue.slice(due.length);
  }
  if (holds.some((hold) => hold.expiresAtMs <= atMs)) holds = holds.filter((hold) => hold.expiresAtMs > atMs);
  const draft: Draft = { ...ledger, atMs, meters: meters.map((meter) => advance(meter, atMs)), queue, holds };
  if (draft.slots) draft.slots = unexpired(draft.slots, atMs);
  if (draft.quotas) draft.quotas = rollPeriods(draft, draft.quotas);
  if ((draft.terms?.untilMs ?? Infinity) <= atMs) draft.terms = undefined;
  return draft;
}

/** The meter as it will be after the last scheduled charge. */
export function afterQueue({ meters, queue }: Ledger, position: number): Meter {
  const meter = meters[position] as Meter;
  if (queue.length === 0) return meter;
  return foresee(
    meter,
    queue.map(({ atMs, units }) => [atMs, units[position] ?? 0]),
  );
}

/** The time after which nothing that the key has spent can affect a decision. */
export function expiresAtMs(ledger: Ledger): number {
  const { meters, parked: inactive = [], slots = [], queue, holds, blockedUntilMs, windows, tuning } = ledger;
  const fullAtMs = (meter: Meter): number => meter.state.atMs + fullInMs(meter);
  return Math.max(
    blockedUntilMs,
    ledger.lockout?.untilMs ?? 0,
    queue.at(-1)?.atMs ?? 0,
    windows ? windowsExpireAtMs(windows) : 0,
    tuning?.expiresAtMs ?? 0,
    latest(holds, (hold) => hold.expiresAtMs),
    latest(slots, (taken) => taken.untilMs),
    latest(inactive, fullAtMs),
    latest(ledger.quotas ?? [], ({ period }) =>
      period.lastMs > 0 || period.withheld > 0 ? period.endMs : 0,
    ),
    latest(meters, (_meter, position) => fullAtMs(afterQueue(ledger, position))),
  );
}

/**
 * How long the ledger must be kept for its terms and billing data. History, credit and an anchor never expire. An archive
 * that only served an index entry is dropped with that entry (index-entry.ts).
 */
export function keptUntilMs({ quotas = [], archive, terms, anchorMs }: Ledger): number {
  const isBilled = archive || quotas.some(({ period, credit }) => period.lastMs > 0 || credit > 0);
  if (isBilled || anchorMs !== undefined) return Infinity;
  return terms ? (terms.untilMs ?? Infinity) : 0;
}

/** The latest time among the items, or 0 if there are none. */
export function latest<T>(items: readonly T[], timeMs: (item: T, index: number) => number): number {
  return items.reduce((latestMs, item, index) => Math.max(latestMs, timeMs(item, index)), 0);
}
