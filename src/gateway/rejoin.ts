/** Puts a partly read request body back together, so that it can be forwarded. */
import { LentChunks } from "../http/lent-chunks.ts";

/** Returns a stream of `head` followed by `rest`. `count` is called with the length of each chunk of `rest`. */
export function rejoin(
  head: Uint8Array,
  rest: ReadableStream<Uint8Array>,
  count: (bytes: number) => void,
): ReadableStream<Uint8Array> {
  const { readable, writable } = new IdentityTransformStream();
  const writer = writable.getWriter();
  const copy = async (): Promise<void> => {
    await writer.write(head);
    const chunks = new LentChunks(rest);
    for (let chunk = await chunks.next(); chunk; chunk = await chunks.next()) {
      count(chunk.length);
      await writer.write(chunk);
    }
    await writer.close();
  };
  copy()
    .catch((error: unknown) => writer.abort(error))
    .catch(() => {});
  return readable;
}
