/** Measures a request's body for limits that count bytes, records or tokens, and then forwards the body. */
import { HttpError } from "../http/problem.ts";
import { contentLength, type Head, readHead } from "../http/streams.ts";
import { type BodyFields, readBodyFields, unreadableFields } from "../policy/body-fields.ts";
import { BodyMemory } from "./body-memory.ts";
import { inflate } from "./inflate.ts";
import { countRecords } from "./records.ts";
import { rejoin } from "./rejoin.ts";

/** The most of a body that is held in memory to count its bytes or records. */
const MAX_COUNTED_BYTES = 4 * 1024 * 1024;
/** The most of a body that is held in memory to read a prompt. */
const MAX_TEXT_BYTES = 16 * 1024 * 1024;
/** The most of a body that is held in memory to read a `$body` key part. */
const MAX_FIELDS_BYTES = 1024 * 1024;

/** A request's body. It is read only as far as a limit's strategy needs, and the upstream still gets all of it. */
export class Body {
  /** The Content-Length, or 0 if there is no body. Undefined if the length was not declared. */
  readonly declaredBytes: number | undefined;
  /** Present from `readFields` until `forward`. It throws a 413 if the body is over 1 MiB. */
  field: BodyFields | undefined;
  readonly #request: Request;
  readonly #path: string;
  #head: Head | undefined;
  #memory: BodyMemory | undefined;
  #records: number | undefined;
  #readingFields: Promise<void> | undefined;
  /** The latest call of `#whole`. The next one waits for it, because a stream has one reader at a time. */
  #reading: Promise<unknown> | undefined;
  #trustsLength = false;
  #streamedBytes = 0;

  constructor(request: Request, path: string) {
    this.#request = request;
    this.#path = path;
    this.declaredBytes = request.body ? contentLength(request.headers) : 0;
  }

  /** True if the body is known to be empty. Without a Content-Length, that is known only after reading. */
  get isEmpty(): boolean {
    return this.declaredBytes === 0 || this.#head?.bytes.length === 0;
  }

  /** The bytes sent so far, if the body was too long for `measure` to read to its end. Otherwise undefined. */
  get revisedBytes(): number | undefined {
    if (!this.#head?.rest) return undefined;
    return this.#head.bytes.length + this.#streamedBytes;
  }

  /** Counts the body before it is forwarded. For a long body of unknown length, `revisedBytes` corrects the count. */
  async measure(strategy: "bytes" | "records"): Promise<number> {
    if (!this.#request.body || this.declaredBytes === 0) return 0;
    if (strategy === "bytes" && this.declaredBytes !== undefined && !this.#head) {
      this.#trustsLength = true;
      return this.declaredBytes;
    }
    if (strategy === "records" && (this.declaredBytes ?? 0) > MAX_COUNTED_BYTES) throw tooLargeToCount();
    const { bytes } = await this.#readUpTo(MAX_COUNTED_BYTES, this.#request.body);
    if (strategy === "bytes") return bytes.length;
    if (bytes.length > MAX_COUNTED_BYTES) throw tooLargeToCount();
    this.#records ??= countRecords(bytes, this.#request.headers, this.#path);
    return this.#records;
  }

  /** Reads the complete body and decompresses it. Throws a 413 if it is over 16 MiB. */
  text(): Promise<Uint8Array> {
    return this.#whole(MAX_TEXT_BYTES, tooLargeToRead);
  }

  /** Reads the body once, and sets `field`. An error is saved, and thrown only when a field is used. */
  readFields(): Promise<void> {
    const { headers, url } = this.#request;
    this.#readingFields ??= this.#whole(MAX_FIELDS_BYTES, tooLargeForFields)
      .then((bytes) => readBodyFields(bytes, headers.get("content-type") ?? "", url))
      .catch(unreadableFields)
      .then((field) => {
        this.field = field;
      });
    return this.#readingFields;
  }

  #whole(maxBytes: number, tooLarge: () => HttpError): Promise<Uint8Array> {
    const read = (): Promise<Uint8Array> => this.#readWhole(maxBytes, tooLarge);
    const whole = this.#reading?.then(read) ?? read();
    this.#reading = whole.then(
      () => {},
      () => {},
    );
    return whole;
  }

  async #readWhole(maxBytes: number, tooLarge: () => HttpError): Promise<Uint8Array> {
    if (!this.#request.body || this.declaredBytes === 0) return new Uint8Array(0);
    if ((this.declaredBytes ?? 0) > maxBytes) throw tooLarge();
    const { bytes, rest } = await this.#readUpTo(maxBytes, this.#request.body);
    if (rest || bytes.length > maxBytes) throw tooLarge();
    return inflate(bytes, this.#request.headers, maxBytes);
  }

  /** Edits the body that `text` has read, and updates the upstream request's `headers` to match. */
  rewrite(change: (text: Uint8Array) => Uint8Array, headers: Headers): void {
    if (!this.#head) return;
    const text = inflate(this.#head.bytes, this.#request.headers, MAX_TEXT_BYTES);
    if (text !== this.#head.bytes && !this.#memory?.resize(text.length)) throw noRoom();
    this.#head = { bytes: change(text) };
    headers.delete("content-encoding");
    headers.set("content-length", String(this.#head.bytes.length));
  }

  /** Returns the body to send to the upstream. Call it only once. */
  forward(): ReadableStream<Uint8Array> | Uint8Array | null {
    this.field = undefined;
    if (this.declaredBytes === 0) return null;
    const { body } = this.#request;
    if (!this.#head) return body && this.#withLengthEnforced(body);
    const { bytes, rest } = this.#head;
    if (!rest) {
      // The bytes are released now. A reply can take minutes, and a few long prompts would fill the isolate's memory.
      this.#head = undefined;
      return bytes;
    }
    return rejoin(bytes, rest, (length) => {
      this.#streamedBytes += length;
    });
  }

  /** Gives back the body's share of the isolate's memory. Call it once the request is refused or the upstream answers. */
  release(): void {
    this.#memory?.release();
  }

  /**
   * Reads the body until it ends or is longer than `maxBytes`. Everything that buffers a body does it here, so that the
   * isolate's total is bounded. Throws a 503 if there is no room. The body can still be forwarded after that.
   */
  async #readUpTo(maxBytes: number, body: ReadableStream<Uint8Array>): Promise<Head> {
    const { bytes, rest } = this.#head ?? { bytes: new Uint8Array(0), rest: this.#withLengthEnforced(body) };
    if (!rest || bytes.length > maxBytes) return { bytes, rest };
    const memory = this.#memory ?? new BodyMemory(this.#request.signal);
    this.#memory = memory;
    const room = { expectedBytes: this.declaredBytes, mayGrowTo: (size: number) => memory.resize(size) };
    this.#head = await readHead(rest, maxBytes, bytes, room).catch(() => {
      throw new HttpError(400, "The request body could not be read.");
    });
    if (this.#head.rest && this.#head.bytes.length <= maxBytes) throw noRoom();
    return this.#head;
  }

  // Enforces a Content-Length that was charged for. HTTP does that itself, but a service binding does not.
  #withLengthEnforced(body: ReadableStream<Uint8Array>): ReadableStream<Uint8Array> {
    return this.#trustsLength ? body.pipeThrough(new FixedLengthStream(this.declaredBytes ?? 0)) : body;
  }
}

function noRoom(): HttpError {
  return new HttpError(503, "The gateway is holding too many large requests. Try again in a few seconds.");
}

function tooLargeToCount(): HttpError {
  return new HttpError(413, "Records are counted in bodies of up to 4 MiB. Send smaller batches.");
}

function tooLargeForFields(): HttpError {
  return new HttpError(413, "This request is counted by a field of its body, which may have up to 1 MiB.");
}

function tooLargeToRead(): HttpError {
  return new HttpError(413, "A request to a language model may have a body of up to 16 MiB.");
}
