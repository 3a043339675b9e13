import { type Caller, type Clock, sleep } from "../runtime.ts";
import { addInto, labelsOf, type Sample } from "./row.ts";

const FLUSH_MS = 1000;
/** The platform's limit on data points from one invocation. */
const MAX_POINTS = 250;
/** Rows that name their key, per flush. The rest are added up under OTHER_KEYS. */
const MAX_KEYED_ROWS = 200;
/** Rows that wait for a flush. Beyond this, the quiet half of them give up their keys. */
const MAX_ROWS = 2000;

export const OTHER_KEYS = "(other)";

export type Sink = (row: Sample) => void;

/** Adds up an isolate's checks and hands on one row per second for each combination of labels. */
export class Recorder {
  readonly #sinks: readonly Sink[];
  readonly #clock: Clock;
  readonly #written = new WeakMap<Caller, number>();
  #rows = new Map<string, Sample>();
  /** A time rather than a flag, so that another request steps in if the one that was to flush is killed. */
  #flushOverdueAtMs = 0;

  constructor(sinks: readonly Sink[], clock: Clock) {
    this.#sinks = sinks;
    this.#clock = clock;
  }

  /** Takes ownership of the sample. Never throws. */
  record(sample: Sample, caller: Caller): void {
    this.#add(sample);
    if (this.#rows.size > MAX_ROWS) this.#keepKeysOf(MAX_ROWS / 2);
    const nowMs = this.#clock.nowMs();
    if (nowMs < this.#flushOverdueAtMs) return;
    this.#flushOverdueAtMs = nowMs + 2 * FLUSH_MS;
    caller.waitUntil(sleep(this.#clock, FLUSH_MS).then(() => this.#flush(caller)));
  }

  #add(sample: Sample): void {
    const labels = labelsOf(sample);
    const row = this.#rows.get(labels);
    if (row) addInto(row, sample);
    else this.#rows.set(labels, sample);
  }

  /** Only the busiest rows keep their key, so that the top keys survive a flood of invented ones. */
  #keepKeysOf(count: number): void {
    if (this.#rows.size <= count) return;
    const rows = [...this.#rows.values()].sort((a, b) => b.requests - a.requests);
    this.#rows = new Map();
    for (const [rank, row] of rows.entries()) this.#add(rank < count ? row : { ...row, key: OTHER_KEYS });
  }

  /** Rows that this invocation has no allowance for stay, and go out with the next flush. */
  #flush(caller: Caller): void {
    this.#flushOverdueAtMs = 0;
    this.#keepKeysOf(MAX_KEYED_ROWS);
    let written = this.#written.get(caller) ?? 0;
    for (const [labels, row] of this.#rows) {
      if (written >= MAX_POINTS) break;
      written += 1;
      this.#rows.delete(labels);
      for (const sink of this.#sinks) {
        try {
          sink(row);
        } catch {
          // Metrics are not worth a request, nor the rows after this one.
        }
      }
    }
    this.#written.set(caller, written);
  }
}
