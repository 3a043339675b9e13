import type { Algorithm, Limit, State } from "./algorithm.ts";
import { calendarSpan, epochSpan, type Span } from "./calendar.ts";

interface Window extends State, Span {
  readonly count: number;
}

export function windowAt({ start, perMs, timezone = "UTC" }: Limit, nowMs: number): Span {
  if (start === undefined) return epochSpan(perMs, nowMs);
  if (start === "first_hit") return { startMs: nowMs, endMs: nowMs + perMs };
  return calendarSpan(start, timezone, nowMs);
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

  wholeInMs: ({ atMs, endMs, count }) => (count === 0 ? 0 : endMs - atMs),

  charge: (state, _limit, cost) => ({ ...state, count: state.count + cost }),

  refund: (state, _limit, units, chargedAtMs) =>
    chargedAtMs < state.startMs ? state : { ...state, count: Math.max(0, state.count - units) },
};
