/** Counts the records in a request's body, for limits whose strategy is `records`. */
import { HttpError } from "../http/problem.ts";
import { inflate } from "./inflate.ts";
import { countOtlpJson, countOtlpProtobuf, signalOf } from "./otlp.ts";

const MAX_INFLATED_BYTES = 8 * 1024 * 1024;
/** A parsed empty object takes about twenty times its size as text, so the number of brackets is bounded too. */
const MAX_JSON_CONTAINERS = 500_000;

const LINES = /^application\/(x-)?(ndjson|jsonl|jsonlines)$/;
const PROTOBUF = /^application\/(x-)?protobuf$/;

/** Counts the items of a JSON array, the lines of NDJSON, or the records in OTLP. Any other JSON is one record. */
export function countRecords(raw: Uint8Array, headers: Headers, path: string): number {
  if (raw.length === 0) return 0;
  const bytes = inflate(raw, headers, MAX_INFLATED_BYTES);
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

/** Counts the lines that are not blank. */
function countLines(bytes: Uint8Array): number {
  let lines = 0;
  let hasText = false;
  for (const byte of bytes) {
    if (byte === 0x0a || byte === 0x0d) hasText = false;
    else if (byte > 0x20 && !hasText) {
      lines += 1;
      hasText = true;
    }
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
