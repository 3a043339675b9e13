import type { Algorithm, State } from "./algorithm.ts";

export interface BucketState extends State {
  /**
   * Units spent, times `perMs`. At this scale a millisecond repays exactly `rate`, so whole
   * inputs stay whole and no rounding builds up.
   */
  readonly debt: number;
}

/** Starts full and refills continuously. Equivalent to GCRA. */
export const tokenBucket: Algorithm<BucketState> = {
  empty: (_limit, nowMs) => ({ atMs: nowMs, debt: 0 }),

  advance: ({ atMs, debt }, { rate }, nowMs) => ({
    atMs: nowMs,
    debt: Math.max(0, debt - (nowMs - atMs) * rate),
  }),

  spent: ({ debt }, { perMs }) => debt / perMs,

  // A cost above the burst has a finite wait: it gathers the excess while it waits.
  waitMs: ({ debt }, { rate, perMs, burst }, cost) =>
    Math.max(0, Math.ceil((debt + (cost - burst) * perMs) / rate)),

  fullInMs: ({ debt }, { rate }) => (debt === 0 ? 0 : Math.ceil(debt / rate)),

  charge: ({ atMs, debt }, { perMs }, cost) => ({ atMs, debt: debt + cost * perMs }),

  refund: ({ atMs, debt }, { perMs }, units) => ({ atMs, debt: Math.max(0, debt - units * perMs) }),
};
