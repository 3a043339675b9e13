/** Aborts an upstream call that takes too long, or whose client has disconnected. */
import { systemClock } from "../runtime.ts";

/** The abort signal for one upstream call. The timeout covers the wait for the reply's headers, not for its body. */
export class UpstreamTimeout {
  readonly #controller = new AbortController();
  readonly #timeoutMs: number | undefined;
  #cancelTimer: (() => void) | undefined;
  #isAnswered = false;
  /** True if the timeout aborted the call, and false if nothing did or the client did. */
  hasTimedOut = false;

  /** `lingerMs` is how long the call may continue after the client disconnects. */
  constructor(client: AbortSignal, timeoutMs: number | undefined, lingerMs = 0) {
    this.#timeoutMs = timeoutMs;
    // The runtime ignores an incoming request's own signal when it is given to `fetch`.
    if (client.aborted) this.#controller.abort();
    const abort = (): void => this.#controller.abort();
    const linger = (): void => void systemClock.after(lingerMs, abort);
    client.addEventListener("abort", lingerMs > 0 ? linger : abort, { once: true });
    this.#restart();
  }

  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  /**
   * Wraps a request body so that the timeout stops while Weir waits for the client's next chunk. Otherwise one slow
   * upload would count as an upstream failure, and could open the circuit for everyone.
   */
  uploading(body: ReadableStream<Uint8Array>, length: number | undefined): ReadableStream<Uint8Array> {
    if (this.#timeoutMs === undefined) return body;
    const reader = body.getReader();
    const paced = new ReadableStream<Uint8Array>({
      pull: async (controller) => {
        this.#cancelTimer?.();
        const { done, value } = await reader.read();
        this.#restart();
        if (done) controller.close();
        else controller.enqueue(value);
      },
    });
    return length === undefined ? paced : paced.pipeThrough(new FixedLengthStream(length));
  }

  /** Waits for the reply's headers. Rejects as soon as the signal fires, even if the upstream ignores the signal. */
  async awaiting(reply: Promise<Response>): Promise<Response> {
    const { signal } = this;
    try {
      return await new Promise((resolve, reject) => {
        reply.then(resolve, reject);
        signal.addEventListener("abort", () => reject(signal.reason), { once: true });
      });
    } finally {
      this.#isAnswered = true;
      this.#cancelTimer?.();
    }
  }

  #restart(): void {
    if (this.#timeoutMs === undefined || this.#isAnswered) return;
    this.#cancelTimer = systemClock.after(this.#timeoutMs, () => {
      this.hasTimedOut = true;
      this.#controller.abort();
    });
  }
}
