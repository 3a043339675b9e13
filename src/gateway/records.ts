import { HttpError } from "../http/problem.ts";
import { readHead } from "../http/streams.ts";
import { countOtlpJson, countOtlpProtobuf, signalOf } from "./otlp.ts";

const MAX_INFLATED_BYTES = 8 * 1024 * 1024;
/** Parsed, an empty object takes some twenty times its size, so JSON is bounded by its brackets too. */
const MAX_JSON_CONTAINERS = 500_000;

const LINES = /^application\/(x-)?(ndjson|jsonl|jsonlines)$/;
const PROTOBUF = /^application\/(x-)?protobuf$/;

/** The items of a JSON array, the lines of NDJSON, or the records in OTLP. Any other JSON is one record. */
export async function countRecords(raw: Uint8Array, headers: Headers, path: string): Promise<number> {
  if (raw.length === 0) return 0;
  const bytes = await inflate(raw, headers.get("content-encoding")?.trim().toLowerCase() || "identity");
  const type = headers.get("content-type")?.split(";")[0]?.trim().toLowerCase() ?? "";
  if (LINES.test(type)) return countLines(bytes);
  if (!PROTOBUF.test(type)) return countJson(bytes, type);

  const signal = signalOf(path);
  if (!signal)
    throw new HttpError(
      415,
      "Protobuf is counted only at paths that end in /v1/logs, /v1/traces or /v1/metrics.",
    );
  try {
    return countOtlpProtobuf(bytes, signal);
  } catch {
    throw new HttpError(400, `The body is not valid OTLP protobuf for ${signal}.`);
  }
}

async function inflate(raw: Uint8Array, encoding: string): Promise<Uint8Array> {
  if (encoding === "identity") return raw;
  if (encoding !== "gzip" && encoding !== "deflate")
    throw new HttpError(415, "Content-Encoding must be gzip, deflate or absent.");
  // In small pieces, because the runtime inflates each piece whole before the cap can be applied.
  let offset = 0;
  const pieces = new ReadableStream<Uint8Array>({
    pull(controller) {
      controller.enqueue(raw.slice(offset, offset + 4096));
      offset += 4096;
      if (offset >= raw.length) controller.close();
    },
  });
  const { bytes, rest } = await readHead(
    pieces.pipeThrough(new DecompressionStream(encoding)),
    MAX_INFLATED_BYTES,
  ).catch(() => {
    throw new HttpError(400, `The body is not valid ${encoding}.`);
  });
  if (!rest) return bytes;
  await rest.cancel().catch(() => {});
  throw new HttpError(
    413,
    "Records are counted in bodies of up to 8 MiB once inflated. Send smaller batches.",
  );
}

function countLines(bytes: Uint8Array): number {
  let lines = 0;
  let hasText = false;
  for (const byte of bytes) {
    if (byte === 0x0a || byte === 0x0d) hasText = false;
    else if (byte > 0x20 && !hasText) [lines, hasText] = [lines + 1, true];
  }
  return lines;
}

function countJson(bytes: Uint8Array, type: string): number {
  const containers = bytes.reduce((count, byte) => (byte === 0x5b || byte === 0x7b ? count + 1 : count), 0);
  if (containers > MAX_JSON_CONTAINERS)
    throw new HttpError(413, "Records are counted in JSON of up to 500,000 objects and arrays.");
  let value: unknown;
  try {
    value = JSON.parse(new TextDecoder().decode(bytes));
  } catch {
    if (type.endsWith("json")) throw new HttpError(400, "The body is not valid JSON.");
    throw new HttpError(
      415,
      "Records are counted in JSON, NDJSON and OTLP protobuf. Check the Content-Type.",
    );
  }
  return Array.isArray(value) ? value.length : (countOtlpJson(value) ?? 1);
}
