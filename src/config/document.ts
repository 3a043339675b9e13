/** From a file or variable to plain data, and from a path in that data back to its line. */
import {
  EVENT_ID,
  type Event,
  FAILSAFE_SCHEMA,
  getScalarValue,
  loadAll,
  mergeTag,
  nullCoreTag,
  parseEvents,
  YAMLException,
} from "js-yaml";
import { exceedsBytes } from "./key-part.ts";
import { ConfigError, type Path } from "./problems.ts";

export const MAX_CONFIG_BYTES = 1024 * 1024;
const TOO_LARGE = "is larger than 1 MiB";
/** Aliases can make a small file stand for far more. */
const MAX_VALUES = 500_000;
const MAX_DEPTH = 16;

// Scalars stay text, so that a customer called 007 or 1e3 keeps its name. The schema reads the numbers.
const SCHEMA = FAILSAFE_SCHEMA.withTags(nullCoreTag, mergeTag);

/** YAML or JSON, as text or a file's bytes, or the table that either would give. */
export type ConfigSource = string | ArrayBuffer | Uint8Array | object;

export interface Document {
  /** A private copy. A field that was left empty is null. */
  readonly data: unknown;
  /** The line of a path or, failing that, of its nearest ancestor; and how many steps were found. */
  locate(path: Path): { line: number | undefined; depth: number };
}

type Fail = (message: string, path?: Path, line?: number) => never;

export function readDocument(source: ConfigSource, sourceName: string): Document {
  const fail: Fail = (message, path = [], line) => {
    throw new ConfigError(sourceName, [{ path, message, line }]);
  };
  const isBytes = source instanceof ArrayBuffer || source instanceof Uint8Array;
  if (isBytes && source.byteLength > MAX_CONFIG_BYTES) fail(TOO_LARGE);
  const written = isBytes ? decode(new Uint8Array(source)) : source;
  if (exceedsBytes(typeof written === "string" ? written : JSON.stringify(written), MAX_CONFIG_BYTES))
    fail(TOO_LARGE);
  if (typeof written !== "string")
    return { data: tidy(written, fail), locate: () => ({ line: undefined, depth: 0 }) };

  const text = written.replace(/^\uFEFF/, "").replace(/\r\n?/g, "\n");
  let lines: Map<string, number> | undefined;
  const locate: Document["locate"] = (path) => {
    lines ??= indexLines(text);
    let depth = path.length;
    while (depth > 0 && !lines.has(path.slice(0, depth).join("\0"))) depth -= 1;
    return { line: lines.get(path.slice(0, depth).join("\0")) ?? 1, depth };
  };
  const data = tidy(parse(text, fail), (message, path = []) => fail(message, path, locate(path).line));
  return { data, locate };
}

export function isMapping(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

function decode(bytes: Uint8Array): string {
  return new TextDecoder(encodingOf(bytes)).decode(bytes);
}

function parse(text: string, fail: Fail): unknown {
  let documents: unknown[];
  try {
    documents = loadAll(text, { schema: SCHEMA, maxAliases: MAX_VALUES, maxTotalMergeKeys: MAX_VALUES });
  } catch (error) {
    if (!(error instanceof YAMLException)) throw error;
    const line = error.mark && error.mark.line + 1;
    const isDuplicate = error.reason.includes("duplicate");
    const path = isDuplicate
      ? [...indexLines(text)].find(([, at]) => at === line)?.[0].split("\0")
      : undefined;
    return fail(error.reason + hintFor(error.reason, text), path, line);
  }
  const [first = {}, ...others] = documents.filter((document) => document !== null);
  return others.length > 0 ? fail("holds several YAML documents; keep one") : first;
}

/** Common causes that the parser's own message does not name, each by the line that gives it away. */
const CAUSES: readonly (readonly [line: RegExp, hint: string])[] = [
  [/^[^#]*\u00A0/, "has a no-break space"],
  [/^```/, "is a code fence; remove the ``` lines"],
  [/^\s*\/[/*]/, "is not a comment here; begin one with #"],
  [/^ *(- +)?[a-z_]+:(?!\s|$|.*:(\s|$))/, "needs a space after its colon"],
  [/^[^#]*: \d+,\d{3},\d{3}\b/, "has commas in a number; write it as in 1000000 or 1_000_000"],
];

function hintFor(reason: string, text: string): string {
  if (reason.includes("alias")) return "; to mean it as text, put a * in quotes";
  const lines = text.split("\n");
  for (const [pattern, hint] of CAUSES) {
    const index = lines.findIndex((line) => pattern.test(line));
    if (index >= 0) return `; line ${index + 1} ${hint}`;
  }
  return "";
}

function tidy(root: unknown, fail: Fail): unknown {
  let values = 0;
  const copy = (value: unknown, path: Path): unknown => {
    if (++values > MAX_VALUES || path.length > MAX_DEPTH)
      fail("is too large or too deep once aliases are expanded", path.slice(0, 1));
    if (typeof value === "string" && value.includes("\uFFFD"))
      fail("holds bytes that are not UTF-8; save the file as UTF-8", path);
    if (Array.isArray(value)) return value.map((item, index) => copy(item, [...path, index]));
    if (!isMapping(value)) return value;
    const mapping: Record<string, unknown> = {};
    for (const [key, item] of Object.entries(value)) {
      const itemPath = [...path, key];
      if (key === "__proto__") fail("cannot be used as a name", itemPath);
      copy(key, itemPath);
      if (item !== undefined) mapping[key] = copy(item, itemPath);
    }
    return mapping;
  };
  return copy(root, []);
}

/** The line of every key and list item, by its path. Of two equal keys the later one wins. */
function indexLines(text: string): Map<string, number> {
  const lines = new Map<string, number>();
  const open: { path: Path; isList: boolean; children: number; key: string }[] = [];
  let line = 1;
  let scanned = 0;
  for (const event of parseEvents(text, {})) {
    if (event.type === EVENT_ID.POP) open.pop();
    if (event.type === EVENT_ID.POP || event.type === EVENT_ID.DOCUMENT) continue;
    for (const start = startOf(event); scanned < start; scanned += 1) if (text[scanned] === "\n") line += 1;

    const parent = open.at(-1);
    const isKey = parent && !parent.isList && parent.children % 2 === 0;
    if (isKey) parent.key = event.type === EVENT_ID.SCALAR ? getScalarValue(text, event) : "";
    const path = parent ? [...parent.path, parent.isList ? parent.children : parent.key] : [];
    if (isKey || parent?.isList) lines.set(path.join("\0"), line);
    if (parent) parent.children += 1;
    if (event.type === EVENT_ID.SEQUENCE || event.type === EVENT_ID.MAPPING) {
      open.push({ path, isList: event.type === EVENT_ID.SEQUENCE, children: 0, key: "" });
    }
  }
  return lines;
}

function startOf(event: Exclude<Event, { type: typeof EVENT_ID.POP | typeof EVENT_ID.DOCUMENT }>): number {
  if (event.type === EVENT_ID.SCALAR) return event.valueStart;
  return event.type === EVENT_ID.ALIAS ? event.anchorStart : event.start;
}

/** The encoding that a file's first bytes declare, or that its zero bytes give away. */
export function encodingOf(head: Uint8Array): "utf-8" | "utf-16le" | "utf-16be" {
  const [first, second] = head;
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return "utf-16be";
  return "utf-8";
}
