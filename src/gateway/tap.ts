import { LentChunks } from "../http/lent-chunks.ts";
import { type Caller, systemClock } from "../runtime.ts";

/** Reads a body on its way, and gives the bytes to pass on. It keeps no chunk, and never throws. */
export interface Tap {
  push(chunk: Uint8Array): readonly Uint8Array[];
  end(): readonly Uint8Array[];
}

/**
 * As `relay`, with the body read by `tap`, at the client's pace. Once the client has left it is read for `lingerMs`
 * more. `done` is told whether it was read to its end.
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
  const client = new Client(caller.signal, () => {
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

/** The client's end of a body. Writing to one who has left does nothing. */
class Client {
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

  /** Ends once the bytes are taken, or the client has left, who may never take them. */
  write(bytes: Uint8Array): Promise<void> | undefined {
    if (this.#isGone) return undefined;
    return new Promise((resolve) => {
      this.#wake = resolve;
      this.#writer.write(bytes).then(resolve, this.#leave);
    });
  }

  /** A body that was cut must not look whole. */
  end(isComplete: boolean): void {
    const closes = isComplete && !this.#isGone;
    this.#isGone = true;
    (closes ? this.#writer.close() : this.#writer.abort(new Error("The reply was cut short"))).catch(
      () => {},
    );
  }

  readonly #leave = (): void => {
    if (this.#isGone) return;
    this.#isGone = true;
    this.#wake?.();
    this.#onLeave();
  };
}
