/** The fixed window algorithm, and where its windows begin and end. */
import type { Algorithm, Limit, State } from "./algorithm.ts";
import { anchoredSpan, calendarSpan, epochSpan, type Span } from "./calendar.ts";

interface Window extends State, Span {
  readonly count: number;
}

/** The window around `nowMs`. With an anchor, windows run from that instant. */
export function windowAt({ start, perMs, timezone = "UTC" }: Limit, nowMs: number, anchorMs?: number): Span {
  if (start === "first_hit" && anchorMs === undefined) return { startMs: nowMs, endMs: nowMs + perMs };
  if (start === undefined || start === "first_hit") return epochSpan(perMs, nowMs, anchorMs);
  return anchorMs === undefined
    ? calendarSpan(start, timezone, nowMs)
    : anchoredSpan(start, timezone, anchorMs, nowMs);
}

/** At most `rate` in each window; everything comes back when the window ends. */
export const fixedWindow: Algorithm<Window> = {
  empty: (limit, nowMs) => ({ atMs: nowMs, count: 0, ...windowAt(limit, nowMs) }),

  advance: (state, limit, nowMs) =>
    nowMs < state.endMs ? { ...state, atMs: nowMs } : fixedWindow.empty(limit, nowMs),

  spent: ({ count }) => count,

  waitMs({ atMs, endMs, count }, { rate }, cost) {
    if (cost > rate) return Infinity;
    return count + cost <= rate ? 0 : endMs - atMs;
  },

  fullInMs: ({ atMs, endMs, count }) => (count === 0 ? 0 : endMs - atMs),

  charge: (state, _limit, cost) => ({ ...state, count: state.count + cost }),

  refund: (state, _limit, units, chargedAtMs) =>
    chargedAtMs < state.startMs ? state : { ...state, count: Math.max(0, state.count - units) },
};
