import { LentChunks } from "./lent-chunks.ts";

export interface Head {
  readonly bytes: Uint8Array;
  /** Present if the stream was longer than allowed. It continues after `bytes`. */
  readonly rest?: ReadableStream<Uint8Array>;
}

/** Reads a stream until it ends or has given more than `maxBytes`, counting the `start` that was read before. */
export async function readHead(
  stream: ReadableStream<Uint8Array>,
  maxBytes: number,
  start: Uint8Array = new Uint8Array(0),
): Promise<Head> {
  const chunks = new LentChunks(stream);
  // One buffer, since a list of very small chunks would take many times their size.
  let buffer = start;
  let length = start.length;
  while (length <= maxBytes) {
    const chunk = await chunks.next();
    if (!chunk) return { bytes: buffer.subarray(0, length) };
    if (length + chunk.length > buffer.length)
      buffer = grown(buffer, Math.max(length + chunk.length, Math.min(4 * length, maxBytes)));
    buffer.set(chunk, length);
    length += chunk.length;
  }
  chunks.release();
  return { bytes: buffer.subarray(0, length), rest: stream };
}

/**
 * Moves bytes from the start of their buffer into a longer buffer. The old one is freed without waiting for the
 * collector.
 */
function grown(bytes: Uint8Array, length: number): Uint8Array {
  return new Uint8Array((bytes.buffer as ArrayBuffer).transfer(length));
}

export function contentLength(headers: Headers): number | undefined {
  const written = headers.get("content-length");
  return written !== null && /^\d{1,15}$/.test(written) ? Number(written) : undefined;
}
