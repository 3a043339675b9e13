import { LentChunks } from "./lent-chunks.ts";

export interface Head {
  readonly bytes: Uint8Array;
  /** Present if the stream was longer than allowed, or than there was room for. It continues after `bytes`. */
  readonly rest?: ReadableStream<Uint8Array>;
}

/** Lets a caller account for the memory that reading takes. */
export interface Room {
  /** The stream's declared length. The buffer grows past it only if the stream does. */
  readonly expectedBytes: number | undefined;
  /** Called before the buffer grows to this size. If it returns false, reading stops after the present chunk. */
  mayGrowTo(bytes: number): boolean;
}

/** Reads a stream until it ends or has given more than `maxBytes`, counting the `start` that was read before. */
export async function readHead(
  stream: ReadableStream<Uint8Array>,
  maxBytes: number,
  start: Uint8Array = new Uint8Array(0),
  room?: Room,
): Promise<Head> {
  const chunks = new LentChunks(stream);
  // One buffer, since a list of very small chunks would take many times their size.
  let buffer = start;
  let length = start.length;
  let hasRoom = true;
  while (hasRoom && length <= maxBytes) {
    const chunk = await chunks.next();
    if (!chunk) return { bytes: buffer.subarray(0, length) };
    const neededBytes = length + chunk.length;
    if (neededBytes > buffer.length) {
      const expectedBytes = room?.expectedBytes ?? 0;
      const mostBytes = neededBytes <= expectedBytes ? Math.min(expectedBytes, maxBytes) : maxBytes;
      const size = Math.max(neededBytes, Math.min(4 * length, mostBytes));
      hasRoom = room?.mayGrowTo(size) ?? true;
      buffer = grown(buffer, hasRoom ? size : neededBytes);
    }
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
