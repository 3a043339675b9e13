/** Most bodies and events are small, so the buffer grows only once a chunk has filled it. */
const FIRST_BYTES = 4 * 1024;
const MOST_BYTES = 256 * 1024;

/**
 * Reads a stream's chunks into one shared buffer, so each chunk is valid only until the next is read. With separate
 * buffers, used chunks would fill most of an isolate's memory before the garbage collector freed them.
 */
export class LentChunks {
  readonly #reader: ReadableStreamBYOBReader | ReadableStreamDefaultReader<Uint8Array>;
  #size = FIRST_BYTES;
  #buffer: ArrayBufferLike = new ArrayBuffer(FIRST_BYTES);
  #isCancelled = false;

  constructor(stream: ReadableStream<Uint8Array>) {
    try {
      this.#reader = stream.getReader({ mode: "byob" });
    } catch {
      // A stream that a script made brings its own buffers.
      this.#reader = stream.getReader();
    }
  }

  /** Undefined at the stream's end. Throws if it fails or is cancelled. */
  async next(): Promise<Uint8Array | undefined> {
    const reader = this.#reader;
    const { done, value } = await (reader instanceof ReadableStreamBYOBReader
      ? reader.read(new Uint8Array(this.#buffer))
      : reader.read());
    if (this.#isCancelled) throw new Error("The stream was cancelled");
    if (done) return undefined;
    const grows = value.length === this.#size && this.#size < MOST_BYTES;
    if (grows) this.#size *= 4;
    this.#buffer = grows ? new ArrayBuffer(this.#size) : value.buffer;
    return value;
  }

  /** Lets another reader go on from here. */
  release(): void {
    this.#reader.releaseLock();
  }

  cancel(): void {
    this.#isCancelled = true;
    this.#reader.cancel().catch(() => {});
  }
}
