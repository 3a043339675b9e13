/** The sliding window algorithm, which approximates a sliding log with two counters. */
import type { Algorithm, State } from "./algorithm.ts";
import { epochSpan } from "./calendar.ts";

interface Windows extends State {
  readonly endMs: number;
  readonly current: number;
  readonly previous: number;
}

/** Counts the current window, plus the share of the previous window that still lies within the last `per`. */
export const slidingWindow: Algorithm<Windows> = {
  empty: ({ perMs }, nowMs) => ({
    atMs: nowMs,
    endMs: epochSpan(perMs, nowMs).endMs,
    current: 0,
    previous: 0,
  }),

  advance(state, limit, nowMs) {
    if (nowMs < state.endMs) return { ...state, atMs: nowMs };
    const previous = nowMs < state.endMs + limit.perMs ? state.current : 0;
    return { ...slidingWindow.empty(limit, nowMs), previous };
  },

  spent: ({ atMs, endMs, current, previous }, { perMs }) => current + (previous * (endMs - atMs)) / perMs,

  waitMs: (state, { rate, perMs }, cost) =>
    cost > rate ? Infinity : untilAtMostMs(state, perMs, rate - cost),

  fullInMs: (state, { perMs }) => untilAtMostMs(state, perMs, 0),

  charge: (state, _limit, cost) => ({ ...state, current: state.current + cost }),

  refund(state, { perMs }, units, chargedAtMs) {
    const ageMs = state.endMs - chargedAtMs;
    if (ageMs <= perMs) return { ...state, current: Math.max(0, state.current - units) };
    if (ageMs <= 2 * perMs) return { ...state, previous: Math.max(0, state.previous - units) };
    return state;
  },
};

/** The wait until the weighted count has fallen to `units`. */
function untilAtMostMs({ atMs, endMs, current, previous }: Windows, perMs: number, units: number): number {
  // The current count has to fade too, which it does during the next window.
  if (current > units) return endMs + perMs - Math.floor((units * perMs) / current) - atMs;
  if (previous === 0) return 0;
  return Math.max(0, endMs - Math.floor(((units - current) * perMs) / previous) - atMs);
}
