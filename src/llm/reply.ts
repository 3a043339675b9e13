/** From a reply's bytes to what the call used, in memory that does not grow with them. */
import { EventStream } from "./event-stream.ts";
import { JsonScanner } from "./json-scanner.ts";
import { Tally, type TokenUsage } from "./tally.ts";

/** White space, and a byte order mark. */
const PREAMBLE = [0x20, 0x09, 0x0a, 0x0d, 0xef, 0xbb, 0xbf];
const JSON_STARTS = [0x7b, 0x5b];

/**
 * Reads server-sent events, NDJSON, a JSON array or plain JSON. It tells them apart by their first byte, since
 * Content-Type is often wrong. No bytes make it throw.
 */
export class ReplyMeter {
  readonly #hidesUsage: boolean;
  #reader: { tally: Tally; scanner: JsonScanner; events: EventStream | undefined } | undefined;

  /** `hidesUsage` keeps an event that holds only usage from the client, who did not ask for it. */
  constructor(hidesUsage: boolean) {
    this.#hidesUsage = hidesUsage;
  }

  /** The bytes that the client is to get now. They may be views of `chunk`, of which nothing else is kept. */
  push(chunk: Uint8Array): Uint8Array[] {
    if (chunk.length === 0) return [];
    if (!this.#reader) {
      const start = chunk.findIndex((byte) => !PREAMBLE.includes(byte));
      if (start < 0) return [chunk];
      this.#begin(!JSON_STARTS.includes(chunk[start] as number));
      if (start > 0) return [chunk.subarray(0, start), ...this.push(chunk.subarray(start))];
    }
    if (this.#reader?.events) return this.#reader.events.push(chunk);
    this.#reader?.scanner.scan(chunk);
    return [chunk];
  }

  /** The last bytes for the client, once the reply has ended or been cut. */
  end(): Uint8Array[] {
    this.#reader?.scanner.end();
    const rest = this.#reader?.events?.flush();
    return rest?.length ? [rest] : [];
  }

  /** Call it after `end`. */
  usage(estimatedInput: number, isComplete: boolean): TokenUsage {
    return (this.#reader?.tally ?? new Tally(false)).usage(estimatedInput, isComplete);
  }

  #begin(isEvents: boolean): void {
    const tally = new Tally(isEvents);
    const scanner = new JsonScanner(tally);
    const end = (): boolean => {
      scanner.end();
      const { wasUsageAlone } = tally;
      tally.wasUsageAlone = false;
      return wasUsageAlone;
    };
    const sink = { data: scanner.scan.bind(scanner), end };
    this.#reader = { tally, scanner, events: isEvents ? new EventStream(sink, this.#hidesUsage) : undefined };
  }
}
