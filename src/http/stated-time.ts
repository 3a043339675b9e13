/** Reads the times and numbers that another service states in headers such as `Retry-After`. */

/** A reset this large is a Unix time, in seconds or in milliseconds, and not a delay. */
const UNIX_SECONDS = 1e9;
const UNIX_MS = 1e12;
const UNITS_MS: Record<string, number> = { d: 86_400_000, h: 3_600_000, m: 60_000, s: 1000, ms: 1 };

/** The wait until a time in seconds from now, a Unix time, a duration such as `6m0s`, or a date. NaN for anything else. */
export function untilMs(written: string | null | undefined, nowMs: number): number {
  const text = written ?? "";
  const number = figure(text);
  if (number >= 0)
    return number < UNIX_SECONDS ? number * 1000 : number * (number < UNIX_MS ? 1000 : 1) - nowMs;
  if (/^(\d+(\.\d+)?(ms|[dhms]))+$/.test(text)) {
    const terms = [...text.matchAll(/([\d.]+)(\D+)/g)];
    return terms.reduce((sum, [, count, unit = ""]) => sum + Number(count) * (UNITS_MS[unit] ?? 0), 0);
  }
  // `Date.parse` finds a date in almost anything, and takes one that has no zone as local.
  if (!/^(\d{4}-\d\d-\d\d|[a-z]{3}.*)[T ]\d\d:\d\d/i.test(text)) return Number.NaN;
  return Date.parse(/(Z|GMT|UTC|[+-]\d\d:?\d\d)$/i.test(text) ? text : `${text}Z`) - nowMs;
}

/** A number that is not negative. NaN for anything else. */
export function figure(value: unknown): number {
  return /^\d{1,15}(\.\d+)?$/.test(String(value)) ? Number(value) : Number.NaN;
}
