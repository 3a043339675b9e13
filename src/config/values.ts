/** The kinds of value in a config. YAML scalars arrive as text, so `100` and `"100"` are one case. */
import * as z from "zod";
import { durationMs } from "./duration.ts";
import { MONEY, millionthsIn } from "./money.ts";
import { quote } from "./problems.ts";

/** The largest rate or cost. Sums of a few stay exact in a double. */
export const MAX_UNITS = 1e15;

// No leading zeros (octal to some), no commas, and no `1.000` where an integer is wanted (a thousand to some).
const INTEGER = /^[+-]?(0|[1-9]\d*(_\d+)*)(\.00?|(\.\d+)?[eE]\+?\d+)?$/;
const DECIMAL = /^[+-]?((0|[1-9]\d*(_\d+)*)(\.\d+)?|\.\d+)([eE][+-]?\d+)?$/;

const INTEGER_OR_MONEY = new RegExp(`${INTEGER.source}|${MONEY.source}`);
const NOT_INTEGER = "must be an integer, such as 100 or 10_000";
const NOT_MONEY = "must be money with up to six decimals, such as $20 or $0.50";

/** A number in `range`, or text that is `written` as one. */
function numeric(
  range: z.ZodNumber,
  written: RegExp,
  fault: (text: string) => string,
): z.ZodType<number, number | string> {
  const error = ({ input }: { input?: unknown }): string => fault(String(input));
  const fromText = z
    .string({ error })
    .trim()
    .regex(written, { error })
    .transform((digits) => millionthsIn(digits) ?? Number(digits.replaceAll("_", "")));
  return z.union([range, fromText.pipe(range)]);
}

export function integer(min: number, max: number = MAX_UNITS): z.ZodType<number, number | string> {
  return numeric(z.number().int().min(min).max(max), INTEGER, () => NOT_INTEGER);
}

/** An integer of a limit's units, of which `$20` is 20,000,000. */
export function amount(min: number): z.ZodType<number, number | string> {
  const fault = (text: string): string => (text.includes("$") ? NOT_MONEY : NOT_INTEGER);
  return numeric(z.number().int().min(min).max(MAX_UNITS), INTEGER_OR_MONEY, fault);
}

/** As `amount`, in JSON, where a number is never text. */
export function jsonAmount(min: number): z.ZodType<number, number | string> {
  const fault = (text: string): string => (text.includes("$") ? NOT_MONEY : "must be a number");
  return numeric(z.number().int().min(min).max(MAX_UNITS), MONEY, fault);
}

/** A rate as it is written. That only a limit with `history` may have 0 or `unlimited` is checked where the limit is known. */
export const allowance = z.union([
  amount(1),
  amount(0),
  z
    .string()
    .trim()
    .regex(/^unlimited$/i)
    .transform((): "unlimited" => "unlimited"),
]);

export function decimal(min: number, max: number): z.ZodType<number, number | string> {
  return numeric(z.number().min(min).max(max), DECIMAL, () => "must be a number, such as 1.5");
}

/** Whole currency units, with or without the `$`. */
export const unitPrice = z.union([
  z.number().min(0).max(1e6),
  z
    .string()
    .transform((written): number | string => written.replace(/^\$/, ""))
    .pipe(decimal(0, 1e6)),
]);

export const flag = z.union([
  z.boolean(),
  z.stringbool({
    truthy: ["true", "yes", "on"],
    falsy: ["false", "no", "off"],
    error: "must be true or false",
  }),
]);

export const text = z.union([z.string(), z.number().transform(String)]);

export interface Duration {
  readonly ms: number;
  readonly text: string;
}

export function duration(shortest: string, longest: string): z.ZodType<Duration, string> {
  const [minMs = 0, maxMs = 0] = [shortest, longest].map(durationMs);
  const unitless = ({ input }: { input?: unknown }): string | undefined =>
    typeof input === "number" ? 'must be text with a unit, such as "60s"' : undefined;
  return z.string({ error: unitless }).transform((written, context) => {
    const ms = durationMs(written.trim());
    if (ms !== undefined && Number.isInteger(ms) && ms >= minMs && ms <= maxMs)
      return { ms, text: written.trim() };
    const message =
      ms === undefined
        ? `${quote(written)} is not a duration; write it as in 500ms, 60s, 1h30m, 5 minutes, 90d or 1 month`
        : `must be from ${shortest} to ${longest}, with no fraction of a millisecond`;
    context.issues.push({ code: "custom", input: written, message });
    return z.NEVER;
  });
}

export const period = duration("1ms", "3660d");

/** One item or a list of them. Either way the result is a list. */
export function list<T, Written>(
  item: z.ZodType<T, Written>,
  maxItems: number,
): z.ZodType<T[], Written | Written[]> {
  return z.union([z.array(item).max(maxItems), item.transform((one) => [one])]);
}

/** Names that appear in headers and tickets, where a dot separates them. */
export const name = z
  .string()
  .regex(/^\w[\w-]{0,63}$/, "must be a name of up to 64 letters, digits, underscores and hyphens");

export const binding = z.string().regex(/^[A-Za-z_$][\w$-]*$/, "must be the name of a binding");

/** In lower case. A formatter is slow to make and large, so none is made for a zone that is known. */
let knownZones: Set<string> | undefined;

function isTimeZone(timeZone: string): boolean {
  knownZones ??= new Set(["utc", ...Intl.supportedValuesOf("timeZone").map((zone) => zone.toLowerCase())]);
  if (knownZones.has(timeZone.toLowerCase())) return true;
  try {
    // The list leaves out a zone's other names.
    new Intl.DateTimeFormat("en-US", { timeZone });
    knownZones.add(timeZone.toLowerCase());
    return true;
  } catch {
    return false;
  }
}

export const timezone = z.string().refine(isTimeZone, "must be an IANA time zone, such as Europe/Berlin");

export const algorithm = z
  .enum([
    "token_bucket",
    "gcra",
    "leaky_bucket",
    "fixed_window",
    "sliding_window",
    "sliding_log",
    "concurrency",
  ])
  .transform((given) => (given === "gcra" ? "token_bucket" : given));

const TIME = "must be an ISO 8601 date, or a time with its zone, such as 2030-01-31T12:00:00Z";
/** A date or a time, as it was written. */
export const writtenTime = z
  .string()
  .refine((text) => z.union([z.iso.datetime({ offset: true }), z.iso.date()]).safeParse(text).success, TIME);
export const time = writtenTime.transform((text) => new Date(text).toISOString());
