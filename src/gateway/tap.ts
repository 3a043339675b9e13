/** Passes a response to the client while a reader, such as the token meter, inspects its body. */
import { LentChunks } from "../http/lent-chunks.ts";
import { type Caller, systemClock } from "../runtime.ts";

/** Inspects each chunk of a body, and returns the bytes to pass on. A tap must not keep a chunk, or throw. */
export interface Tap {
  push(chunk: Uint8Array): readonly Uint8Array[];
  end(): readonly Uint8Array[];
}

/**
 * Returns a copy of the response whose body passes through `tap`, as fast as the client reads. If the client
 * disconnects, reading continues for `lingerMs`. `done` is told whether the body was read to its end.
 */
export function relayThrough(
  tap: Tap,
  response: Response,
  caller: Caller,
  lingerMs: number,
  done: (isComplete: boolean) => Promise<void>,
): Response {
  if (!response.body) {
    caller.waitUntil(done(true));
    return response;
  }

  const chunks = new LentChunks(response.body);
  let cancelTimer: (() => void) | undefined;
  const client = new ClientStream(caller.signal, () => {
    cancelTimer = systemClock.after(lingerMs, () => chunks.cancel());
  });
  const copy = async (): Promise<void> => {
    for (let chunk = await chunks.next(); chunk; chunk = await chunks.next())
      for (const piece of tap.push(chunk)) await client.write(piece);
  };
  const finish = async (isComplete: boolean): Promise<void> => {
    for (const piece of tap.end()) await client.write(piece);
    await done(isComplete);
    client.end(isComplete);
    cancelTimer?.();
  };
  caller.waitUntil(
    copy().then(
      () => finish(true),
      () => finish(false),
    ),
  );
  return new Response(client.body, response);
}

/** The client's end of a response body. Writes do nothing after the client has disconnected. */
class ClientStream {
  readonly body: ReadableStream<Uint8Array>;
  readonly #writer: WritableStreamDefaultWriter<Uint8Array>;
  readonly #onLeave: () => void;
  #isGone = false;
  #wake: (() => void) | undefined;

  constructor(signal: AbortSignal | undefined, onLeave: () => void) {
    const { readable, writable } = new IdentityTransformStream();
    this.body = readable;
    this.#writer = writable.getWriter();
    this.#onLeave = onLeave;
    if (signal?.aborted) this.#leave();
    signal?.addEventListener("abort", this.#leave, { once: true });
  }

  /** Resolves when the client has read the bytes, or when it disconnects, since it may then never read them. */
  write(bytes: Uint8Array): Promise<void> | undefined {
    if (this.#isGone) return undefined;
    return new Promise((resolve) => {
      this.#wake = resolve;
      this.#writer.write(bytes).then(resolve, this.#leave);
    });
  }

  /** Closes a complete body. An incomplete body is aborted, so that the client cannot mistake it for a complete one. */
  end(isComplete: boolean): void {
    const closes = isComplete && !this.#isGone;
    this.#isGone = true;
    const ending = closes ? this.#writer.close() : this.#writer.abort(new Error("The reply was cut short"));
    ending.catch(() => {});
  }

  readonly #leave = (): void => {
    if (this.#isGone) return;
    this.#isGone = true;
    this.#wake?.();
    this.#onLeave();
  };
}
