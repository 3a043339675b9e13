/** Finds where windows and billing periods begin and end, including calendar periods in any time zone. */

export type CalendarUnit = "day" | "week" | "month" | "year";

/** From `startMs` up to, but not including, `endMs`. */
export interface Span {
  readonly startMs: number;
  readonly endMs: number;
}

export const DAY_MS = 86_400_000;
const MEAN_MS = { day: DAY_MS, week: 7 * DAY_MS, month: 30.436875 * DAY_MS, year: 365.2425 * DAY_MS };

interface Zone {
  readonly format: Intl.DateTimeFormat;
  readonly latest: { [Unit in CalendarUnit]?: Span & { readonly firstDate: number } };
}

// Intl is slow, so each zone caches its formatter and latest periods. Zones come only from the config, which bounds
// this cache.
const zones = new Map<string, Zone>();

/** The window that contains `nowMs`, when windows of `lengthMs` run back to back before and after `originMs`. */
export function epochSpan(lengthMs: number, nowMs: number, originMs = 0): Span {
  const startMs = originMs + Math.floor((nowMs - originMs) / lengthMs) * lengthMs;
  return { startMs, endMs: startMs + lengthMs };
}

/** The civil day, week (from Monday), month or year around `nowMs`. */
export function calendarSpan(unit: CalendarUnit, timeZone: string, nowMs: number): Span {
  const { startMs, endMs } = civilPeriod(unit, zoneNamed(timeZone), nowMs);
  return { startMs, endMs };
}

/** The first instant of a local date. `dateMs` is midnight UTC on that date. */
export function startOfDate(timeZone: string, dateMs: number): number {
  const noonMs = dateMs + DAY_MS / 2;
  // In a zone that is 12 hours or more ahead, noon UTC is already on the next date.
  const daysAhead = dayNumber(timeZone, noonMs) - dateMs / DAY_MS;
  return calendarSpan("day", timeZone, noonMs - daysAhead * DAY_MS).startMs;
}

/** The local date at an instant, in days since 1 January 1970. */
export function dayNumber(timeZone: string, atMs: number): number {
  return timeZone === "UTC"
    ? Math.floor(atMs / DAY_MS)
    : civilPeriod("day", zoneNamed(timeZone), atMs).firstDate / DAY_MS;
}

/**
 * As `calendarSpan`, for periods that begin at the anchor's local date and time. Each is counted from the anchor
 * itself, so that a short month does not shorten those after it.
 */
export function anchoredSpan(unit: CalendarUnit, timeZone: string, anchorMs: number, nowMs: number): Span {
  const { format } = zoneNamed(timeZone);
  const anchor = wallTime(format, anchorMs);
  const edgeMs = (periods: number): number =>
    periods === 0 ? anchorMs : instantAt(format, later(anchor, unit, periods));
  let periods = Math.floor((nowMs - anchorMs) / MEAN_MS[unit]);
  while (edgeMs(periods) > nowMs) periods -= 1;
  while (edgeMs(periods + 1) <= nowMs) periods += 1;
  return { startMs: edgeMs(periods), endMs: edgeMs(periods + 1) };
}

function zoneNamed(timeZone: string): Zone {
  const fields = {
    year: "numeric",
    month: "numeric",
    day: "numeric",
    hour: "numeric",
    minute: "numeric",
    second: "numeric",
  } as const;
  const zone = zones.get(timeZone) ?? {
    format: new Intl.DateTimeFormat("en-US", { timeZone, hourCycle: "h23", ...fields }),
    latest: {},
  };
  zones.set(timeZone, zone);
  return zone;
}

function civilPeriod(
  unit: CalendarUnit,
  { format, latest }: Zone,
  nowMs: number,
): Span & { readonly firstDate: number } {
  const known = latest[unit];
  if (known && known.startMs <= nowMs && nowMs < known.endMs) return known;
  const [firstDate, next] = boundingDates(unit, civilDate(format, nowMs));
  latest[unit] = { firstDate, startMs: firstInstant(format, firstDate), endMs: firstInstant(format, next) };
  return latest[unit];
}

/** What a local clock shows at an instant. Local times and dates here are written as if they were in UTC. */
function wallTime(format: Intl.DateTimeFormat, atMs: number): number {
  const parts = format.formatToParts(atMs);
  const field = (type: string): number => Number(parts.find((part) => part.type === type)?.value);
  const date = Date.UTC(field("year"), field("month") - 1, field("day"));
  return (
    date +
    ((field("hour") * 60 + field("minute")) * 60 + field("second")) * 1000 +
    atMs -
    epochSpan(1000, atMs).startMs
  );
}

function civilDate(format: Intl.DateTimeFormat, atMs: number): number {
  return epochSpan(DAY_MS, wallTime(format, atMs)).startMs;
}

/**
 * The instant at which a local clock shows this time. If daylight saving repeats the time, this is the first one. If
 * it skips the time, the result moves forward by the skip: 02:30 becomes 03:30.
 */
function instantAt(format: Intl.DateTimeFormat, wall: number): number {
  const byOffsetAt = (nearMs: number): number => wall - (wallTime(format, nearMs) - nearMs);
  const [before, after] = [byOffsetAt(wall - DAY_MS), byOffsetAt(wall + DAY_MS)];
  return wallTime(format, before) !== wall && wallTime(format, after) === wall ? after : before;
}

/** The local time `periods` periods later. If that month is too short for the day, its last day is used. */
function later(wall: number, unit: CalendarUnit, periods: number): number {
  if (unit === "day" || unit === "week") return wall + periods * MEAN_MS[unit];
  const date = new Date(wall);
  const [year, month] = [date.getUTCFullYear(), date.getUTCMonth() + periods * (unit === "year" ? 12 : 1)];
  const lastDay = new Date(Date.UTC(year, month + 1, 0)).getUTCDate();
  return date.setUTCFullYear(year, month, Math.min(date.getUTCDate(), lastDay));
}

/** The first date of the period that holds `date`, and of the next one. */
function boundingDates(unit: CalendarUnit, date: number): [number, number] {
  const day = new Date(date);
  const year = day.getUTCFullYear();
  switch (unit) {
    case "day":
      return [date, date + DAY_MS];
    case "week": {
      const monday = date - ((day.getUTCDay() + 6) % 7) * DAY_MS;
      return [monday, monday + 7 * DAY_MS];
    }
    case "month":
      return [Date.UTC(year, day.getUTCMonth()), Date.UTC(year, day.getUTCMonth() + 1)];
    case "year":
      return [Date.UTC(year, 0), Date.UTC(year + 1, 0)];
  }
}

/**
 * The instant at which a local date begins. It is found by bisection, because midnight can be skipped or happen
 * twice.
 */
function firstInstant(format: Intl.DateTimeFormat, date: number): number {
  let beforeMs = date - DAY_MS;
  let withinMs = date + DAY_MS;
  while (withinMs - beforeMs > 1) {
    const middleMs = Math.floor((beforeMs + withinMs) / 2);
    if (civilDate(format, middleMs) < date) beforeMs = middleMs;
    else withinMs = middleMs;
  }
  return withinMs;
}
