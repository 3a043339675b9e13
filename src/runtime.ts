/** The clock and the current request, as interfaces that tests and simulations can replace, and helpers for waiting. */

export interface Clock {
  nowMs(): number;
  /** Runs `action` once, later. Returns a function that cancels it. */
  after(delayMs: number, action: () => void): () => void;
}

export const systemClock: Clock = {
  nowMs: () => Date.now(),
  after(delayMs, action) {
    const timer = setTimeout(action, delayMs);
    return () => clearTimeout(timer);
  },
};

/** The request on whose behalf work is done. */
export interface Caller {
  /** Keeps the request alive until `work` ends, even if its client has gone. */
  waitUntil(work: Promise<unknown>): void;
  /** Fires when the client disconnects. */
  readonly signal?: AbortSignal | undefined;
  /** Present for a request to the gateway. */
  readonly requestId?: string | undefined;
}

/** Registers `work` with `waitUntil`, so that a disconnect cannot cancel it, and returns it. */
export function outliving<T>(caller: Caller, work: Promise<T>): Promise<T> {
  caller.waitUntil(work.catch(() => {}));
  return work;
}

/**
 * Waits for `subscribe` to deliver a value, and gives `undefined` after `timeoutMs`.
 *
 * This is the one safe way to wait for another request's work. A promise settles only while the
 * request that made it lives, and a request with no timer or I/O of its own is cancelled as hung,
 * so each waiter makes both here. The timer is cleared by the continuation, which runs in the
 * waiter's request, and not by `deliver`, which may not.
 */
export async function within<T>(
  clock: Clock,
  timeoutMs: number,
  subscribe: (deliver: (value: T) => void) => void,
): Promise<T | undefined> {
  let cancel: (() => void) | undefined;
  try {
    return await new Promise<T | undefined>((resolve) => {
      cancel = clock.after(timeoutMs, () => resolve(undefined));
      subscribe(resolve);
    });
  } finally {
    cancel?.();
  }
}

/** Waits for `delayMs`, or until `signal` fires. */
export async function sleep(clock: Clock, delayMs: number, signal?: AbortSignal): Promise<void> {
  if (signal?.aborted) return;
  await within(clock, delayMs, (wake) => signal?.addEventListener("abort", wake, { once: true }));
}

/**
 * Works like `then`, but calls `next` at once if the value is not a promise. Each promise that is avoided makes a
 * busy key measurably faster.
 */
export function andThen<T, U>(value: T | Promise<T>, next: (value: T) => Promise<U>): Promise<U> {
  return value instanceof Promise ? value.then(next) : next(value);
}
