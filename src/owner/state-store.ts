/**
 * Holds a key's state in memory and decides when to store it. It writes as seldom as it can without letting a crash
 * admit more than the limit (see write-ahead.ts). It also sets the alarm and erases state that has expired.
 */
import { Pace } from "../algorithms/pace.ts";
import { type Archive, EMPTY_ARCHIVE } from "../ledger/billing.ts";
import {
  type Debit,
  EMPTY_LEDGER,
  emptied,
  expiresAtMs,
  keptUntilMs,
  type Ledger,
  type WriteNeed,
} from "../ledger/ledger.ts";
import { wakeAtMs } from "../ledger/outbox.ts";
import type { Clock } from "../runtime.ts";
import type { Label } from "./outbox-sender.ts";
import { type OwnerRecord, openRecord, RECORD_VERSION } from "./record.ts";
import { BUSY_CALLS, WriteAhead, withAllowanceSpent, withholdsTooMuch } from "./write-ahead.ts";

/** A busy key's changes that can wait are stored within this time. */
const FLUSH_MS = 1000;
/** An idle object is evicted after 10 s, so eviction cannot lose spending that refills within 5 s. */
const QUICK_REFILL_MS = 5000;
/**
 * How long a record is kept after it is last needed. A day's storage costs as much as a tenth of a row written, while
 * erasing and recreating the record costs three rows.
 */
export const CLEAN_UP_MS = 86_400_000;
/** No alarm is set for further ahead. */
const FOR_EVER_MS = 36_500 * 86_400_000;
/** An alarm can be this late. */
const ALARM_LATENESS_MS = 60_000;

/** The Durable Object's storage. It must hold back each reply until the writes before it are durable. */
export interface RecordStorage {
  read(): unknown;
  write(record: OwnerRecord): void;
  readArchive(): unknown;
  writeArchive(archive: Archive): void;
  /** Removes all that is stored, and the alarm if one is set. */
  erase(hasAlarm: boolean): void;
  setAlarm(atMs: number): void;
}

/** What is known about the record in storage. */
interface Stored {
  readonly alarmAtMs: number;
  /** When the spending that a crash would leave behind has all refilled. */
  readonly expiresAtMs: number;
  readonly archive: Archive | undefined;
}

/** The state of one key. Callers change the public fields, then call `keep` or `save`. */
export class StateStore {
  ledger: Ledger = EMPTY_LEDGER;
  label: Label | undefined;
  /** How far the ledger's clock is ahead of the real one. */
  skewMs = 0;
  readonly #store: RecordStorage;
  readonly #clock: Clock;
  readonly #changingCalls = new Pace();
  #writeAhead = new WriteAhead();
  /** Undefined while nothing is stored. */
  #stored: Stored | undefined;
  /** The ledger that a crash now would leave at worst, with the write-ahead allowance all spent. */
  #afterCrash: Ledger = EMPTY_LEDGER;
  #cancelFlush: (() => void) | undefined;
  /** True if the record needs an alarm, and the older release that stored it set none. */
  #lacksAlarm = false;

  constructor(store: RecordStorage, clock: Clock) {
    this.#store = store;
    this.#clock = clock;
    const stored = store.read();
    if (stored === undefined) return;
    const { hasArchive, label, reserve: allowance, pace, alarmAtMs, skewMs, ...record } = openRecord(stored);
    const archive = hasArchive ? (store.readArchive() as Archive) : undefined;
    const ledger = archive ? { ...record.ledger, archive } : record.ledger;
    this.label = label;
    this.ledger = allowance ? withAllowanceSpent(ledger, allowance, clock.nowMs()) : ledger;
    this.#afterCrash = this.ledger;
    this.#writeAhead.steadyPace = pace;
    this.skewMs = skewMs;
    this.#stored = { alarmAtMs, expiresAtMs: this.#expiresAtMs(this.ledger), archive };
    this.#lacksAlarm =
      label !== undefined && alarmAtMs === Infinity && wakeAtMs(ledger) < clock.nowMs() + FOR_EVER_MS;
  }

  /**
   * Stores one call's changes. The write is put off if the write-ahead allowance covers them, or if they can wait.
   */
  keep(changes: readonly WriteNeed[], nowMs: number): void {
    if (changes.length === 0) return;
    const debits = changes.filter((change): change is Debit => typeof change !== "string");
    const isCovered = this.#writeAhead.cover(debits, nowMs);
    this.#changingCalls.add(1, nowMs);
    const mustSave =
      changes.includes("before_reply") ||
      !isCovered ||
      (changes.includes("eventually") && !this.#canDefer(nowMs));
    if (mustSave) this.save(nowMs);
    else this.#saveSoon(nowMs);
  }

  /**
   * Sets the alarm again if it is overdue, because Cloudflare gives up on an alarm that has failed several times. This
   * reads nothing from storage, and writes nothing while the alarm is on time.
   */
  restoreAlarm(nowMs: number): void {
    const isOverdue = nowMs >= (this.#stored?.alarmAtMs ?? Infinity) + ALARM_LATENESS_MS;
    if (isOverdue || this.#lacksAlarm) this.save(nowMs);
  }

  /** Drops the write-ahead state after a `forget`. Its allowance would otherwise keep the record in storage. */
  forgetTraffic(): void {
    this.#writeAhead = new WriteAhead();
  }

  /**
   * Call this after the alarm fires. It erases a record that has expired, or else stores it and sets the next alarm.
   */
  afterAlarm(nowMs: number): void {
    if (!this.#stored) return;
    this.#stored = { ...this.#stored, alarmAtMs: Infinity };
    this.save(nowMs, true);
  }

  /**
   * Call this after sending has changed the outbox. The alarm was set for a retry that is no longer due then, and
   * moving it costs less than letting it fire.
   */
  afterSending(nowMs: number): void {
    const dueMs = Math.ceil(Math.max(nowMs, wakeAtMs(this.ledger)));
    if (this.#stored && dueMs > this.#stored.alarmAtMs && dueMs <= nowMs + FOR_EVER_MS) {
      this.#store.setAlarm(dueMs);
      this.#stored = { ...this.#stored, alarmAtMs: dueMs };
    }
    this.save(nowMs, true);
  }

  /** Stores the state now with a new write-ahead allowance, or erases the record if nothing in it is needed. */
  save(nowMs: number, isCleaningUp = false): void {
    this.#cancelFlush?.();
    this.#cancelFlush = undefined;
    this.#lacksAlarm = false;
    const { ledger } = this;
    const allowance = this.#writeAhead.renew(nowMs);
    this.#afterCrash = allowance ? withAllowanceSpent(ledger, allowance, allowance.untilMs) : ledger;
    const recoversAtMs = this.#expiresAtMs(this.#afterCrash);
    const endMs = Math.max(recoversAtMs, keptUntilMs(ledger));
    // A key whose limits are full keeps its record until the alarm, because it is likely to be used again.
    if (endMs <= nowMs && (isCleaningUp || !this.#stored || ledger.meters.length === 0)) {
      if (this.#stored) this.#store.erase(this.#stored.alarmAtMs !== Infinity);
      this.ledger = emptied(ledger);
      this.#stored = undefined;
      this.label = undefined;
      return;
    }

    const wakeMs = this.label ? Math.max(nowMs, wakeAtMs(ledger)) : Infinity;
    const alarmAtMs = this.#ensureAlarm(wakeMs, Math.max(endMs, nowMs) + CLEAN_UP_MS, nowMs);
    const { archive } = ledger;
    if (archive !== this.#stored?.archive) this.#store.writeArchive(archive ?? EMPTY_ARCHIVE);
    this.#store.write({
      version: RECORD_VERSION,
      ledger: archive ? { ...ledger, archive: undefined } : ledger,
      ...(this.label && { label: this.label }),
      ...(archive && { hasArchive: true }),
      reserve: allowance,
      pace: this.#writeAhead.steadyPace,
      alarmAtMs,
      skewMs: this.skewMs,
    });
    this.#stored = { alarmAtMs, expiresAtMs: recoversAtMs, archive };
    if (allowance) this.#saveSoon(nowMs);
  }

  /** Whether a write may be put off. A timer costs more than a write, so only a busy key gains by it. */
  #canDefer(nowMs: number): boolean {
    const isBusy = this.#cancelFlush !== undefined || this.#changingCalls.lastSecond(nowMs) >= BUSY_CALLS;
    return isBusy && !withholdsTooMuch(this.#afterCrash, this.ledger);
  }

  /**
   * Sets the alarm if necessary, and returns its time. An alarm that is too early is left alone, because moving it
   * costs a row each time. When it fires, it sets the next one.
   */
  #ensureAlarm(wakeMs: number, cleanUpMs: number, nowMs: number): number {
    const setMs = this.#stored?.alarmAtMs ?? Infinity;
    if (nowMs < setMs + ALARM_LATENESS_MS && setMs <= Math.min(wakeMs, cleanUpMs + CLEAN_UP_MS)) return setMs;
    const dueMs = Math.ceil(Math.min(wakeMs, cleanUpMs));
    if (dueMs > nowMs + FOR_EVER_MS) return Infinity;
    this.#store.setAlarm(dueMs);
    return dueMs;
  }

  /** Stores the state within `FLUSH_MS`. The timer also keeps the object in memory until then. */
  #saveSoon(nowMs: number): void {
    if (this.#cancelFlush || this.refillsBeforeEviction(nowMs)) return;
    this.#cancelFlush = this.#clock.after(FLUSH_MS, () => this.save(this.#clock.nowMs()));
  }

  /**
   * True if every limit refills within 5 s, both in memory and as stored. Idle eviction takes 10 s, so the write can
   * be skipped.
   */
  refillsBeforeEviction(nowMs: number): boolean {
    if (this.ledger.quotas) return false;
    const byMs = nowMs + QUICK_REFILL_MS;
    return (this.#stored?.expiresAtMs ?? 0) <= byMs && this.#expiresAtMs(this.ledger) <= byMs;
  }

  #expiresAtMs(ledger: Ledger): number {
    return expiresAtMs(ledger) - this.skewMs;
  }
}
