/** Copies or drops the body of a request or a response. */

/**
 * Reads a copy of the body, and leaves the original unread. Returns undefined if the body is larger than `maxBytes`,
 * takes longer than `maxMs`, or fails. The copy is taken before this function first waits.
 */
export async function copyBody(
  message: Request | Response,
  maxBytes: number,
  maxMs: number,
): Promise<ArrayBuffer | undefined> {
  if (!message.body) return new ArrayBuffer(0);
  const { headers } = message;
  if (
    Number(headers.get("content-length")) > maxBytes ||
    /event-stream/i.test(headers.get("content-type") ?? "")
  )
    return undefined;
  const reader = (message.clone().body as ReadableStream<Uint8Array>).getReader();
  let timer: ReturnType<typeof setTimeout> | null = null;
  const tooLate = new Promise<undefined>((resolve) => {
    timer = setTimeout(() => resolve(undefined), maxMs);
  });
  try {
    return await Promise.race([readUpTo(reader, maxBytes).catch(() => undefined), tooLate]);
  } finally {
    clearTimeout(timer);
    // This promise settles only when the original has ended too, so nothing may wait for it.
    reader.cancel().catch(() => {});
  }
}

async function readUpTo(
  reader: ReadableStreamDefaultReader<Uint8Array>,
  maxBytes: number,
): Promise<ArrayBuffer | undefined> {
  const chunks: Uint8Array[] = [];
  let sizeBytes = 0;
  while (sizeBytes <= maxBytes) {
    const { value } = await reader.read();
    if (!value) return new Blob(chunks).arrayBuffer();
    chunks.push(value);
    sizeBytes += value.length;
  }
  return undefined;
}

export function discard(response: Response): void {
  response.body?.cancel().catch(() => {});
}
