/** Counts log records, spans and data points in OTLP export requests, without decoding them. */
import { PbfReader } from "pbf";

type Signal = "logs" | "traces" | "metrics";

/** One step down towards the records: the fields that lead there, by JSON name and by protobuf number. */
interface Level {
  readonly names: readonly string[];
  readonly numbers: readonly number[];
}

// OTLP receivers also accept snake_case names, and field 1000, which held scopes in older versions of the protocol.
function level(names: string[], ...numbers: number[]): Level {
  const snake = names.map((name) => name.replace(/[A-Z]/g, (capital) => `_${capital.toLowerCase()}`));
  return { names: [...new Set([...names, ...snake])], numbers };
}

const LEVELS: Record<Signal, readonly Level[]> = {
  logs: [level(["resourceLogs"], 1), level(["scopeLogs"], 2, 1000), level(["logRecords"], 2)],
  traces: [level(["resourceSpans"], 1), level(["scopeSpans"], 2, 1000), level(["spans"], 2)],
  metrics: [
    level(["resourceMetrics"], 1),
    level(["scopeMetrics"], 2, 1000),
    level(["metrics"], 2),
    level(["gauge", "sum", "histogram", "exponentialHistogram", "summary"], 5, 7, 9, 10, 11),
    level(["dataPoints"], 1),
  ],
};

const LENGTH_DELIMITED = 2;

/** Reads the kind of telemetry from the request's path, because a protobuf message does not name its own type. */
export function signalOf(path: string): Signal | undefined {
  return /\/v1\/(logs|traces|metrics)$/.exec(path.toLowerCase())?.[1] as Signal | undefined;
}

/** Counts the records in parsed JSON. Returns undefined if the value is not an OTLP request. */
export function countOtlpJson(value: unknown): number | undefined {
  const children = (node: unknown, step: Level | undefined): unknown[] =>
    step?.names.flatMap((name) => Object(node)[name] ?? []) ?? [];
  const present = Object.values(LEVELS).filter(([top]) => top?.names.some((name) => name in Object(value)));
  if (present.length === 0) return undefined;
  const records = present.map((levels) =>
    levels.reduce((nodes, step) => nodes.flatMap((node) => children(node, step)), [value]),
  );
  return records.reduce((total, { length }) => total + length, 0);
}

/** Counts the records in a protobuf message. Throws if the bytes are not well-formed protobuf. */
export function countOtlpProtobuf(bytes: Uint8Array, signal: Signal): number {
  const reader = new PbfReader(bytes);
  const count = (depth: number, end: number): number => {
    const step = LEVELS[signal][depth];
    let records = step ? 0 : 1;
    while (step && reader.pos < end) {
      const start = reader.pos;
      // A tag holds the wire type in its low three bits, and the field number in the rest.
      const tag = reader.readVarint();
      if ((tag & 7) === LENGTH_DELIMITED && step.numbers.includes(tag >>> 3)) {
        const innerEnd = reader.readVarint() + reader.pos;
        if (innerEnd > end) throw new RangeError("A field runs past its message");
        records += count(depth + 1, innerEnd);
        reader.pos = innerEnd;
      } else {
        reader.skip(tag);
      }
      if (!(reader.pos > start && reader.pos <= end) || tag >>> 3 === 0)
        throw new RangeError("A field is malformed");
    }
    return records;
  };
  return count(0, bytes.length);
}
