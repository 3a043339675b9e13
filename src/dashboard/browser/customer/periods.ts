/** A quota's periods, as words and as bars. Their dates are in the time zone in which each was counted. */
import type { Usage } from "../../../answers.ts";
import { clockText, DAY_MS, dateText, dayText, isoDate } from "../times.ts";
import type { Bar } from "../ui/chart.ts";

export type Quota = Usage["limits"][number];
export type Period = Quota["periods"][number];

/** By its first and last day if it is made of whole days, and otherwise by the times of its edges. */
export function periodText({ start, end, timezone: timeZone }: Period): string {
  const isMidnight = (time: string): boolean => clockText(time, "medium", timeZone) === "00:00:00";
  const isWholeDays = isMidnight(start) && isMidnight(end);
  const timeStyle = Date.parse(end) - Date.parse(start) < 60_000 ? "medium" : "short";
  const format = new Intl.DateTimeFormat("en", {
    dateStyle: "medium",
    timeStyle: isWholeDays ? undefined : timeStyle,
    hourCycle: "h23",
    timeZone,
  });
  return format.formatRange(Date.parse(start), Date.parse(end) - Number(isWholeDays));
}

/** Every day of the period, used or not. */
export function dayBars({ start, end, used, days, timezone: timeZone }: Period): Bar[] {
  const firstMs = Date.parse(isoDate(start, timeZone));
  const lastMs = Date.parse(isoDate(Date.parse(end) - 1, timeZone));
  return Array.from({ length: 1 + (lastMs - firstMs) / DAY_MS }, (_none, day) => {
    const atMs = firstMs + day * DAY_MS;
    // A period that an anchor cut short may have no days.
    const value = days ? (days[isoDate(atMs, "UTC")] ?? 0) : day === 0 ? used : 0;
    return { tick: dayText(atMs, "UTC"), label: dateText(atMs, "UTC"), values: [value] };
  });
}

/** For a limit whose periods are a day or less. */
export function periodBars(periods: readonly Period[], periodMs: number, timeZone: string): Bar[] {
  return periods.toReversed().map((period) => ({
    tick: periodMs < DAY_MS ? clockText(period.start, "short", timeZone) : dayText(period.start, timeZone),
    label: periodText(period),
    values: [period.used],
  }));
}
