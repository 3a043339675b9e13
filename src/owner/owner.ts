import { type Change, EMPTY_LEDGER, expiresAtMs, type Ledger } from "../algorithms/ledger.ts";
import { perform, type Result } from "../algorithms/operations.ts";
import type { Clock } from "../runtime.ts";
import { type Message, PROTOCOL_VERSION, type Reply } from "./protocol.ts";
import { type OwnerRecord, openRecord, RECORD_VERSION } from "./record.ts";
import { forfeit, Reserves } from "./reserve.ts";

/** Changes that can wait are stored within this time, long before an idle object leaves memory. */
const FLUSH_MS = 1000;
/** Clean-up trails a key's recovery by as long as the owner has been up, within these bounds. */
const MIN_GRACE_MS = 5000;
const MAX_GRACE_MS = 60_000;

/** Where an owner keeps its record. No reply may leave before the writes that came before it are durable. */
export interface Store {
  read(): unknown;
  write(record: OwnerRecord): void;
  /** Removes the record and the alarm. */
  erase(): void;
  setAlarm(atMs: number): void;
}

/** The one place where a key's ledger changes. It runs each message to the end without yielding. */
export class Owner {
  readonly #store: Store;
  readonly #clock: Clock;
  readonly #startedAtMs: number;
  readonly #reserves = new Reserves();
  #ledger: Ledger = EMPTY_LEDGER;
  #skewMs = 0;
  /** Undefined while nothing is stored. */
  #alarmAtMs: number | undefined;
  #cancelFlush: (() => void) | undefined;

  constructor(store: Store, clock: Clock) {
    this.#store = store;
    this.#clock = clock;
    this.#startedAtMs = clock.nowMs();
    const stored = store.read();
    if (stored === undefined) return;
    const { ledger, reserve, alarmAtMs, skewMs } = openRecord(stored);
    this.#ledger = reserve ? forfeit(ledger, reserve, this.#startedAtMs) : ledger;
    this.#alarmAtMs = alarmAtMs;
    this.#skewMs = skewMs;
  }

  run({ version, operations }: Message): Reply {
    if (version !== PROTOCOL_VERSION)
      throw new Error(`Message has version ${version}, which this release cannot read`);
    const nowMs = this.#clock.nowMs();
    const results: Result[] = [];
    const changes: Change[] = [];
    let ledger = this.#ledger;
    for (const operation of operations) {
      const step = perform(ledger, operation, nowMs);
      const { change } = step;
      ledger = step.ledger;
      results.push(step.result);
      if (change === "none") continue;
      this.#skewMs = operation.clockMs === undefined ? 0 : ledger.atMs - nowMs;
      // A reserve is dated by the real clock, so it cannot cover a caller's own.
      changes.push(operation.clockMs === undefined ? change : "before_reply");
    }
    this.#ledger = ledger;

    const urgent = changes.filter((change) =>
      typeof change === "string" ? change === "before_reply" : !this.#reserves.cover(change, nowMs),
    );
    if (urgent.length > 0) this.#save();
    else if (changes.length > 0) this.#saveSoon();
    return { version: PROTOCOL_VERSION, results };
  }

  /** Only tidies up. Whether a limit has recovered follows from timestamps, alarm or no alarm. */
  alarm(): void {
    if (this.#alarmAtMs === undefined) return;
    this.#alarmAtMs = 0;
    this.#save(true);
  }

  #save(mayErase = false): void {
    this.#cancelFlush?.();
    this.#cancelFlush = undefined;
    const nowMs = this.#clock.nowMs();
    const reserve = this.#reserves.renew(nowMs);
    const idleAtMs = expiresAtMs(this.#ledger) - this.#skewMs;
    // A ledger that has only just recovered waits for its alarm: erasing and re-creating costs more.
    if (idleAtMs <= nowMs && !reserve && (mayErase || this.#ledger.meters.length === 0)) {
      if (this.#alarmAtMs !== undefined) this.#store.erase();
      this.#ledger = EMPTY_LEDGER;
      this.#alarmAtMs = undefined;
      return;
    }

    const graceMs = Math.min(MAX_GRACE_MS, Math.max(MIN_GRACE_MS, nowMs - this.#startedAtMs));
    const dueMs = Math.ceil(Math.max(idleAtMs, nowMs) + graceMs);
    let alarmAtMs = this.#alarmAtMs ?? 0;
    // An alarm that is too early is left alone: it re-arms itself once, where moving it costs a row each time.
    if (alarmAtMs <= nowMs || alarmAtMs > dueMs + MAX_GRACE_MS) {
      alarmAtMs = dueMs;
      this.#store.setAlarm(alarmAtMs);
    }
    this.#alarmAtMs = alarmAtMs;
    this.#store.write({
      version: RECORD_VERSION,
      ledger: this.#ledger,
      reserve,
      alarmAtMs,
      skewMs: this.#skewMs,
    });
    if (reserve) this.#saveSoon();
  }

  // The timer also keeps the object in memory until what it knows is stored.
  #saveSoon(): void {
    this.#cancelFlush ??= this.#clock.after(FLUSH_MS, () => this.#save());
  }
}
