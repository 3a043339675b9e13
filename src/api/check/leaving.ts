/** Lets a check over a service binding learn that its caller has left. RPC cannot carry an AbortSignal. */
import type { Caller } from "../../runtime.ts";
import type { UntilLeft } from "../../types.ts";

/** `untilLeft` is whatever the caller sent as a second argument. */
export function watchedCaller(context: Caller, untilLeft: unknown): Caller {
  return typeof untilLeft === "function" ? new WatchedCaller(context, untilLeft as UntilLeft) : context;
}

/** Only a check that waits reads `signal`, so no other check pays for the call back. */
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

  waitUntil(work: Promise<unknown>): void {
    this.#context.waitUntil(work);
  }

  #watch(): AbortSignal {
    const controller = new AbortController();
    // The call back fails if the caller's own request has ended.
    const hasLeft = Promise.resolve()
      .then(this.#untilLeft)
      .catch(() => true);
    hasLeft.then((isGone) => isGone && controller.abort());
    return controller.signal;
  }
}
