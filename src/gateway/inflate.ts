/** Decompresses request bodies, with a bound on the result's size. */
import { Inflate } from "pako";
import { HttpError } from "../http/problem.ts";

/**
 * Undoes a body's Content-Encoding, and throws a 413 as soon as the output passes `maxBytes`. The runtime's
 * DecompressionStream cannot stop early: it inflates all of its input, whether or not the output is read.
 */
export function inflate(raw: Uint8Array, headers: Headers, maxBytes: number): Uint8Array {
  const encoding = headers.get("content-encoding")?.trim().toLowerCase() || "identity";
  if (encoding === "identity") return raw;
  if (encoding !== "gzip" && encoding !== "deflate")
    throw new HttpError(415, "Content-Encoding must be gzip, deflate or absent.");

  const inflater = new Inflate();
  const keep = inflater.onData.bind(inflater);
  let length = 0;
  inflater.onData = (chunk) => {
    length += chunk.length;
    if (length > maxBytes)
      throw new HttpError(413, `The body must be at most ${maxBytes / 2 ** 20} MiB once inflated.`);
    keep(chunk);
  };
  inflater.push(raw, true);
  if (inflater.err || !inflater.ended) throw new HttpError(400, `The body is not valid ${encoding}.`);
  return inflater.result;
}
