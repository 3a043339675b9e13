/** How the parts of a unique key are named and spelled. Overrides and requests must agree on both. */
import { sha256 } from "@noble/hashes/sha2.js";
import { bytesToHex } from "@noble/hashes/utils.js";
import * as z from "zod";
import { canonicalAddress } from "./address.ts";
import { canonicalBodyValue } from "./body-value.ts";
import { didYouMean } from "./validation.ts";

export const MAX_KEY_BYTES = 1024;
const MAX_VALUE_BYTES = 256;

const PLAIN_SOURCES = ["$ip", "$bearer", "$method", "$host", "$path", "$country", "$model"] as const;
const NAMED_SOURCES = ["$query", "$cookie", "$param", "$jwt", "$api_key", "$body"] as const;
type Source = "header" | (typeof PLAIN_SOURCES)[number] | (typeof NAMED_SOURCES)[number];

export interface KeyPart {
  /** As it appears in the key, such as `x-customer-id` or `$query.token`. */
  readonly name: string;
  readonly source: Source;
  /** Which header, parameter, cookie, claim or tag. */
  readonly field: string;
  readonly secret: boolean;
  /** A longer value is digested, which keeps the whole key within MAX_KEY_BYTES. */
  readonly maxBytes: number;
  readonly ipv6Prefix: number;
}

const HEADER_NAME = /^[A-Za-z0-9][\w!#&'*+.^`|~-]*$/;
const FIELD_NAME = /^[!-:<-~]+$/;
/** A tag of an API key. `id` and `customer` are the key's own fields. */
export const TAG_NAME = /^(?!(?:[Ii][Dd]|[Cc]ustomer|CUSTOMER)$)[A-Za-z][\w-]{0,31}$/;
const DIGEST = /^sha256=[0-9a-f]{32}$/;
// The `=` is escaped where it would make a value look like a digest.
const RESERVED = /[%;,\p{Cc}]|(?<=^sha256)=/gu;
const ESCAPES = /%(25|2C|3B|3D|[01][\dA-F]|7F|C2%[89][\dA-F])/gi;
const encoder = new TextEncoder();

export const keyName = z
  .string()
  .trim()
  .max(64)
  .transform((written, context) => {
    const name = canonicalName(written);
    if (sourceOf(name)) return name;
    const known = [...PLAIN_SOURCES, ...NAMED_SOURCES.map((source) => `${source}.NAME`)];
    const message = `must be a header name or one of ${known.join(", ")}${didYouMean(written, known)}`;
    context.issues.push({ code: "custom", input: written, message });
    return z.NEVER;
  });

/** Header names, sources and the fields of a body ignore case. The names of parameters, cookies and claims do not. */
export function canonicalName(written: string): string {
  const dot = written.startsWith("$") && !/^\$body\./i.test(written) ? written.indexOf(".") : -1;
  return dot < 0 ? written.toLowerCase() : written.slice(0, dot).toLowerCase() + written.slice(dot);
}

export function isCredential(name: string): boolean {
  return ["authorization", "x-api-key", "$bearer", "cookie"].includes(name) || name.startsWith("$cookie.");
}

/** `name` has passed `keyName`, and is one of `count` parts. */
export function keyPart(name: string, count: number, secret: boolean, ipv6Prefix: number): KeyPart {
  const source = sourceOf(name) ?? "header";
  const maxBytes = Math.min(MAX_VALUE_BYTES, Math.floor(MAX_KEY_BYTES / count) - name.length - 2);
  return {
    name,
    source,
    field: source === "header" ? name : name.slice(source.length + 1),
    secret,
    maxBytes,
    ipv6Prefix,
  };
}

/** The one spelling of a part's values. Empty if there are none, or none that is an address for `$ip`. */
export function spell(part: KeyPart, values: readonly string[]): string {
  const spelled = values
    .map((value) => canonicalValue(part, value).replace(RESERVED, encodeURIComponent))
    .join(",");
  if (spelled === "") return "";
  return part.secret || exceedsBytes(spelled, part.maxBytes) ? digestSpelling(spelled) : spelled;
}

/** As `spell`, for a value in a config, where a digest may stand in for a secret. */
export function spellWritten(part: KeyPart, values: readonly string[]): string {
  const [only = ""] = values;
  return values.length === 1 && DIGEST.test(only) ? only : spell(part, values);
}

export function joinKey(parts: readonly KeyPart[], spellings: readonly string[]): string {
  return parts.map((part, index) => `${part.name}:${spellings[index]}`).join(";") || "default";
}

/** The spellings in a key that is made of these parts. Undefined for any other key. */
export function splitKey(parts: readonly KeyPart[], key: string): string[] | undefined {
  const pieces = key.split(";");
  const fits = (part: KeyPart, index: number): boolean =>
    canonicalName(pieces[index]?.slice(0, part.name.length + 1) ?? "") === `${part.name}:`;
  if (pieces.length !== parts.length || !parts.every(fits)) return undefined;
  return parts.map((part, index) => pieces[index]?.slice(part.name.length + 1) ?? "");
}

/** The values that a spelling stands for, so that `spell` gives that spelling again. */
export function valuesIn(spelling: string): string[] {
  return spelling.split(",").map((value) => value.replace(ESCAPES, decodeURIComponent));
}

/** What stands in for a value that is secret or too long. */
export function digestSpelling(text: string): string {
  return `sha256=${digest(text)}`;
}

/** The first 128 bits of SHA-256, in hex. */
export function digest(text: string): string {
  return sha256Of(text).slice(0, 32);
}

export function exceedsBytes(text: string, maxBytes: number): boolean {
  return text.length * 3 > maxBytes && (text.length > maxBytes || encoder.encode(text).length > maxBytes);
}

export function sourceOf(name: string): Source | undefined {
  if (HEADER_NAME.test(name)) return "header";
  const [, field] = /^\$api_key\.(.*)$/.exec(name) ?? [];
  if (field !== undefined && field !== "id" && field !== "customer" && !TAG_NAME.test(field))
    return undefined;
  if (name.startsWith("$body.") && (name.split(".").includes("") || /[[\]]/.test(name))) return undefined;
  const named = (source: string): boolean =>
    name.startsWith(`${source}.`) && FIELD_NAME.test(name.slice(source.length + 1));
  return PLAIN_SOURCES.find((source) => source === name) ?? NAMED_SOURCES.find(named);
}

function canonicalValue({ source, ipv6Prefix }: KeyPart, value: string): string {
  if (source === "$ip") return canonicalAddress(value, ipv6Prefix) ?? "";
  if (source === "$body") return canonicalBodyValue(value);
  if (source === "$method" || source === "$country") return value.toUpperCase();
  return source === "$host" ? value.toLowerCase() : value;
}

/** In hex, and in whole, so that a digest made elsewhere can be imported. */
export function sha256Of(text: string): string {
  return bytesToHex(sha256(encoder.encode(text)));
}
