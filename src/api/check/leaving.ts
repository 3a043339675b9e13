/** Lets a check over a service binding learn that its caller has left. RPC cannot carry an AbortSignal. */
import type { Caller } from "../../runtime.ts";
import type { UntilLeft } from "../../types.ts";

/** `untilLeft` is whatever the caller sent as a second argument. */
export function watchedCaller(context: Caller, untilLeft: unknown): Caller {
  return typeof untilLeft === "function" ? new WatchedCaller(context, untilLeft as UntilLeft) : context;
}

/** True if the caller is known to have left. Unlike reading `signal`, this never calls `untilLeft`. */
export function hasLeft(caller: Caller): boolean {
  return caller instanceof WatchedCaller ? caller.hasLeft : caller.signal?.aborted === true;
}

/** Only a check that waits reads `signal`, so no other check pays for a call to `untilLeft`. */
class WatchedCaller implements Caller {
  readonly #context: Caller;
  readonly #untilLeft: UntilLeft;
  #signal: AbortSignal | undefined;

  constructor(context: Caller, untilLeft: UntilLeft) {
    this.#context = context;
    this.#untilLeft = untilLeft;
  }

  get signal(): AbortSignal {
    this.#signal ??= this.#watch();
    return this.#signal;
  }

  get hasLeft(): boolean {
    return this.#signal?.aborted === true;
  }

  waitUntil(work: Promise<unknown>): void {
    this.#context.waitUntil(work);
  }

  #watch(): AbortSignal {
    const controller = new AbortController();
    // `untilLeft` rejects if the caller's own request has ended.
    const leaving = Promise.resolve()
      .then(() => this.#untilLeft())
      .catch(() => true);
    leaving.then((isGone) => isGone && controller.abort());
    return controller.signal;
  }
}
