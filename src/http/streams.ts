export interface Head {
  readonly bytes: Uint8Array;
  /** Present if the stream was longer than allowed. It continues after `bytes`. */
  readonly rest?: ReadableStream<Uint8Array>;
}

/** Reads a stream until it ends or has given more than `maxBytes`. */
export async function readHead(stream: ReadableStream<Uint8Array>, maxBytes: number): Promise<Head> {
  const chunks: Uint8Array[] = [];
  let length = 0;
  for await (const chunk of stream.values({ preventCancel: true })) {
    chunks.push(chunk);
    length += chunk.length;
    if (length > maxBytes) break;
  }
  const bytes = new Uint8Array(length);
  let offset = 0;
  for (const chunk of chunks) {
    bytes.set(chunk, offset);
    offset += chunk.length;
  }
  return length > maxBytes ? { bytes, rest: stream } : { bytes };
}

export function contentLength(headers: Headers): number | undefined {
  const written = headers.get("content-length");
  return written !== null && /^\d{1,15}$/.test(written) ? Number(written) : undefined;
}
