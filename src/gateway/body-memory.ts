/** Bounds the bytes of request bodies that an isolate holds at once. An isolate has 128 MB for all of its requests. */

const MIB = 2 ** 20;
/** The most that all bodies may hold together. */
const MAX_BYTES = 56 * MIB;
/** A body above `SMALL_BYTES` may fill only this much, so that a few long prompts cannot shut out every short one. */
const MAX_BYTES_FOR_LARGE = 48 * MIB;
const SMALL_BYTES = MIB;
/** The runtime can end a request without running any more of its code, so a share that is never released expires. */
const EXPIRES_AFTER_MS = 10 * 60_000;

/** The shares that hold memory, least recently resized first. They are plain data, which any request may touch. */
const shares = new Map<symbol, { readonly bytes: number; readonly untilMs: number }>();
let totalBytes = 0;

/** One request's share of the memory for bodies. It is released when the client disconnects, at the latest. */
export class BodyMemory {
  readonly #id = Symbol();
  #isReleased: boolean;

  constructor(client: AbortSignal) {
    this.#isReleased = client.aborted;
    client.addEventListener("abort", () => this.release(), { once: true });
  }

  /** Sets the size of the share. Returns false, and changes nothing, if the isolate has no room for that. */
  resize(bytes: number): boolean {
    if (this.#isReleased) return false;
    const nowMs = Date.now();
    for (const [id, { untilMs }] of shares) {
      if (untilMs > nowMs) break;
      drop(id);
    }
    const addedBytes = bytes - (shares.get(this.#id)?.bytes ?? 0);
    const mostBytes = bytes > SMALL_BYTES ? MAX_BYTES_FOR_LARGE : MAX_BYTES;
    if (addedBytes > 0 && totalBytes + addedBytes > mostBytes) return false;
    drop(this.#id);
    shares.set(this.#id, { bytes, untilMs: nowMs + EXPIRES_AFTER_MS });
    totalBytes += bytes;
    return true;
  }

  /** Gives the share back for good. It is safe to call this more than once. */
  release(): void {
    this.#isReleased = true;
    drop(this.#id);
  }
}

function drop(id: symbol): void {
  totalBytes -= shares.get(id)?.bytes ?? 0;
  shares.delete(id);
}
