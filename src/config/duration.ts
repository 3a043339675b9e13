const DAY_MS = 86_400_000;

const UNIT_MS: Partial<Record<string, number>> = {
  ns: 1e-6,
  us: 1e-3,
  µs: 1e-3,
  ms: 1,
  s: 1000,
  m: 60_000,
  h: 3_600_000,
  d: DAY_MS,
};

/** A month and a year have these lengths except in a fixed window, which follows the calendar. */
const WORD_MS: ReadonlyMap<string, number> = new Map([
  ["second", 1000],
  ["minute", 60_000],
  ["hour", 3_600_000],
  ["day", DAY_MS],
  ["week", 7 * DAY_MS],
  ["month", 30 * DAY_MS],
  ["year", 365 * DAY_MS],
]);

const TERM = /(\d+(?:\.\d+)?|\.\d+)(ns|us|µs|ms|s|m|h|d)/gy;

/** Reads `500ms`, `1m30s`, `7d`, `0` or a word from `second` to `year`. Undefined if it is none of them. */
export function durationMs(text: string): number | undefined {
  if (text === "0") return 0;
  const terms = text.length > 64 ? [] : [...text.matchAll(TERM)];
  if (terms.length === 0 || terms.map(([term]) => term).join("") !== text) return WORD_MS.get(text);
  const totalMs = terms.reduce(
    (sum, [, amount, unit = ""]) => sum + Number(amount) * (UNIT_MS[unit] ?? 0),
    0,
  );
  // 1.1s is 1100.0000000000002 ms in floating point.
  return Math.round(totalMs * 1000) / 1000;
}
