import { systemClock } from "../runtime.ts";

/** The signal for one upstream call. It fires when the client leaves, or the upstream has kept it waiting too long. */
export class UpstreamTimeout {
  readonly #controller = new AbortController();
  readonly #timeoutMs: number | undefined;
  #cancel: (() => void) | undefined;
  #isAnswered = false;
  hasRunOut = false;

  /** `lingerMs` is how long the call outlives the client. */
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

  /** The same body. Time spent waiting for it is the client's, or a slow upload could open the circuit for everyone. */
  uploading(body: ReadableStream<Uint8Array>, length: number | undefined): ReadableStream<Uint8Array> {
    if (this.#timeoutMs === undefined) return body;
    const reader = body.getReader();
    const paced = new ReadableStream<Uint8Array>({
      pull: async (controller) => {
        this.#cancel?.();
        const { done, value } = await reader.read();
        this.#restart();
        if (done) controller.close();
        else controller.enqueue(value);
      },
    });
    return length === undefined ? paced : paced.pipeThrough(new FixedLengthStream(length));
  }

  /** The reply's headers, or a rejection once the signal fires, even if the upstream does not heed it. */
  async awaiting(reply: Promise<Response>): Promise<Response> {
    const { signal } = this;
    try {
      return await new Promise((resolve, reject) => {
        reply.then(resolve, reject);
        signal.addEventListener("abort", () => reject(signal.reason), { once: true });
      });
    } finally {
      this.#isAnswered = true;
      this.#cancel?.();
    }
  }

  #restart(): void {
    if (this.#timeoutMs === undefined || this.#isAnswered) return;
    this.#cancel = systemClock.after(this.#timeoutMs, () => {
      this.hasRunOut = true;
      this.#controller.abort();
    });
  }
}
