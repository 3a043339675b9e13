/** One request, as far as a log tells of it. */
export interface Entry {
  readonly atMs: number;
  readonly method: string;
  readonly host: string | undefined;
  /** The path and query, or a whole URL. */
  readonly target: string;
  readonly ip: string | undefined;
  readonly user?: string | undefined;
  readonly country?: string | undefined;
  readonly status: number | undefined;
  readonly requestBytes?: number | undefined;
  /** By lower-case name. */
  readonly headers: ReadonlyMap<string, string | undefined>;
}

/** Why a line is left out. */
export const SKIPS = {
  format: "not in common, combined or Logpush format",
  json: "not one valid JSON object on a line",
  long: "longer than 1 MiB",
  time: "no time that can be read",
  request: "no HTTP request that can be read",
  own: "one of Weir's own routes, which are never limited",
} as const;

export type Skip = keyof typeof SKIPS;

/** From 1990 to 2200. Anything else is a broken clock or a misread unit. */
export function isPlausible(atMs: number): boolean {
  return atMs > 6.3e11 && atMs < 7.3e12;
}

const ISO_TIME = /^(\d{4}-\d\d-(\d\d))[T ](\d\d:\d\d:\d\d(?:\.\d+)?) ?(Z|[+-]\d\d:?\d\d)?$/i;

/** NaN unless it is an RFC 3339 time on a day that exists. With no offset it is taken as UTC. */
export function isoTime(text: string): number {
  const [, date = "", day, clock, offset = "Z"] = ISO_TIME.exec(text) ?? [];
  // Date.parse would take 30 February for a day in March.
  const exists = Number(day) <= 28 || new Date(date).getUTCDate() === Number(day);
  return exists ? Date.parse(`${date}T${clock}${offset.toUpperCase()}`) : Number.NaN;
}
