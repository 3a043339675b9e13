export type CalendarUnit = "day" | "week" | "month" | "year";

/** From `startMs` up to, but not including, `endMs`. */
export interface Span {
  readonly startMs: number;
  readonly endMs: number;
}

const DAY_MS = 86_400_000;

// Asking Intl is slow, so each zone keeps its formatter and latest periods. Only the config names zones.
const zones = new Map<string, { format: Intl.DateTimeFormat; latest: { [Unit in CalendarUnit]?: Span } }>();

export function epochSpan(lengthMs: number, nowMs: number): Span {
  const startMs = Math.floor(nowMs / lengthMs) * lengthMs;
  return { startMs, endMs: startMs + lengthMs };
}

/** The civil day, week (from Monday), month or year around `nowMs`. */
export function calendarSpan(unit: CalendarUnit, timeZone: string, nowMs: number): Span {
  const zone = zones.get(timeZone) ?? {
    format: new Intl.DateTimeFormat("en-US", { timeZone, year: "numeric", month: "numeric", day: "numeric" }),
    latest: {},
  };
  zones.set(timeZone, zone);
  const latest = zone.latest[unit];
  if (latest && latest.startMs <= nowMs && nowMs < latest.endMs) return latest;

  const [first, next] = boundingDates(unit, civilDate(zone.format, nowMs));
  const span = { startMs: firstInstant(zone.format, first), endMs: firstInstant(zone.format, next) };
  zone.latest[unit] = span;
  return span;
}

/** The local date at an instant. Dates here are written as their midnight in UTC. */
function civilDate(format: Intl.DateTimeFormat, atMs: number): number {
  const parts = format.formatToParts(atMs);
  const field = (type: string): number => Number(parts.find((part) => part.type === type)?.value);
  return Date.UTC(field("year"), field("month") - 1, field("day"));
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

/** When a date begins. Found by bisection, because midnight can be skipped or happen twice. */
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
