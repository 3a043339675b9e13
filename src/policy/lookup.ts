/** The cache in front of classes, multipliers and API keys. */
import { type Caller, type Clock, within } from "../runtime.ts";
import { SizedCache, textBytes } from "./sized-cache.ts";

/** Each cache keeps up to twice this. The bytes are those of the keys, and only long keys reach that bound. */
const CACHED = { entries: 10_000, bytes: 2 * 2 ** 20 };
/** A read's result is still accepted this long after its timeout. The request that began it stays alive meanwhile. */
const LATE_RESULT_MS = 4000;
/** A source that has failed is left alone this long, so that it does not slow every request. */
const RETRY_AFTER_FAILURE_MS = 5000;

export interface Found<T> {
  /** The value that was read. After a failure, it is the last known value. */
  readonly value: T | undefined;
  readonly failed: boolean;
}

/** Told of a read that threw or timed out. It must not throw. */
export type OnReadFailure = (key: string, error: unknown, caller: Caller) => void;

interface Entry<T> {
  found: Found<T>;
  freshUntilMs: number;
  /** When the read that gave `found` began. The result of a read that began earlier does not replace it. */
  readAtMs?: number;
  /** The read in flight, which later requests join. */
  pending?: { readonly deadlineMs: number; readonly waiters: ((found: Found<T>) => void)[] } | undefined;
}

/** A cache in front of a source that may be slow or down. Misses are cached too. */
export class Lookup<T> {
  readonly #entries = new SizedCache<Entry<T>>(CACHED, textBytes);
  readonly #read: (key: string) => Promise<T | undefined>;
  readonly #ttlMs: number;
  readonly #timeoutMs: number;
  readonly #clock: Clock;
  readonly #onFailure: OnReadFailure | undefined;

  constructor(
    read: (key: string) => Promise<T | undefined>,
    ttlMs: number,
    timeoutMs: number,
    clock: Clock,
    onFailure?: OnReadFailure,
  ) {
    this.#read = read;
    this.#ttlMs = ttlMs;
    this.#timeoutMs = timeoutMs;
    this.#clock = clock;
    this.#onFailure = onFailure;
  }

  /** Returns the cached value, or reads it. It never throws, and never takes longer than the timeout. */
  async get(key: string, caller: Caller): Promise<Found<T>> {
    const nowMs = this.#clock.nowMs();
    const entry = this.#entries.getOrInsertComputed(key, () => ({
      found: { value: undefined, failed: false },
      freshUntilMs: 0,
    }));
    if (nowMs < entry.freshUntilMs) return entry.found;

    if (!entry.pending || nowMs >= entry.pending.deadlineMs) {
      entry.pending = { deadlineMs: nowMs + this.#timeoutMs, waiters: [] };
      caller.waitUntil(this.#refresh(key, entry, entry.pending.waiters, caller));
    }
    const { deadlineMs, waiters } = entry.pending;
    const found = await within<Found<T>>(this.#clock, deadlineMs - nowMs, (deliver) => waiters.push(deliver));
    return found ?? { value: entry.found.value, failed: true };
  }

  /** True if `get` would answer from the cache. */
  isFresh(key: string): boolean {
    return this.#clock.nowMs() < (this.#entries.get(key)?.freshUntilMs ?? 0);
  }

  has(key: string): boolean {
    return this.#entries.has(key);
  }

  /**
   * Returns the cached value, even if it has expired. Returns undefined if there is none, if the last read failed, or
   * if a read is in flight.
   */
  peek(key: string): { readonly found: Found<T>; readonly isFresh: boolean } | undefined {
    const entry = this.#entries.get(key);
    if (!entry || entry.pending || entry.found.failed) return undefined;
    return { found: entry.found, isFresh: this.#clock.nowMs() < entry.freshUntilMs };
  }

  /** Sets a fallback value for a key whose read has failed. The value is used until a read succeeds. */
  assume(key: string, value: T): Found<T> {
    const entry = this.#entries.get(key);
    if (entry?.found.failed) entry.found = { value, failed: true };
    return entry?.found ?? { value, failed: true };
  }

  /** Takes a value that this isolate has just written, and trusts it over the source for `forMs`. */
  set(key: string, value: T | undefined, forMs: number): void {
    this.#entries.set(key, { found: { value, failed: false }, freshUntilMs: this.#clock.nowMs() + forMs });
  }

  /**
   * Reads the source, and wakes the waiters no later than the timeout. A result that arrives after that is kept for
   * later requests. `set` replaces the entry object, so a read that was in flight at that time cannot undo it.
   */
  async #refresh(
    key: string,
    entry: Entry<T>,
    waiters: ((found: Found<T>) => void)[],
    caller: Caller,
  ): Promise<void> {
    const startedAtMs = this.#clock.nowMs();
    const reading = this.#read(key).then(
      (value): Found<T> => ({ value, failed: false }),
      (error: unknown) => {
        this.#onFailure?.(key, error, caller);
        return null;
      },
    );
    // This gives null if the read fails, and undefined if it is still in flight.
    const resultWithin = (waitMs: number): Promise<Found<T> | null | undefined> =>
      within(this.#clock, waitMs, (deliver) => reading.then(deliver));

    const timely = await resultWithin(this.#timeoutMs);
    if (timely) this.#keep(entry, timely, startedAtMs);
    else this.#noteFailure(entry);
    if (entry.pending?.waiters === waiters) entry.pending = undefined;
    for (const deliver of waiters) deliver(entry.found);

    if (timely !== undefined) return;
    this.#onFailure?.(key, new Error(`no answer within ${this.#timeoutMs} ms`), caller);
    const late = await resultWithin(LATE_RESULT_MS);
    if (late) this.#keep(entry, late, startedAtMs);
  }

  /**
   * Caches a result. A late result expires as if it had arrived at the timeout, so a slow read delays no revocation.
   */
  #keep(entry: Entry<T>, found: Found<T>, startedAtMs: number): void {
    if (startedAtMs < (entry.readAtMs ?? -Infinity)) return;
    entry.found = found;
    entry.readAtMs = startedAtMs;
    entry.freshUntilMs = Math.min(this.#clock.nowMs(), startedAtMs + this.#timeoutMs) + this.#ttlMs;
  }

  #noteFailure(entry: Entry<T>): void {
    const nowMs = this.#clock.nowMs();
    // Another read has finished while this one was in flight, and its result stands.
    if (nowMs < entry.freshUntilMs) return;
    entry.found = { value: entry.found.value, failed: true };
    entry.freshUntilMs = nowMs + Math.min(this.#ttlMs, RETRY_AFTER_FAILURE_MS);
  }
}
