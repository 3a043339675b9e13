/** The token bucket algorithm. */
import type { Algorithm, State } from "./algorithm.ts";

export interface BucketState extends State {
  /**
   * The units spent, times `perMs`. At this scale a millisecond repays exactly `rate`, so integer inputs give integer
   * results and no rounding error builds up.
   */
  readonly debt: number;
}

/** The bucket starts full and refills continuously. It is equivalent to GCRA. */
export const tokenBucket: Algorithm<BucketState> = {
  empty: (_limit, nowMs) => ({ atMs: nowMs, debt: 0 }),

  advance: ({ atMs, debt }, { rate }, nowMs) => ({
    atMs: nowMs,
    debt: Math.max(0, debt - (nowMs - atMs) * rate),
  }),

  spent: ({ debt }, { perMs }) => debt / perMs,

  // A cost above the burst still has a finite wait, because the tokens that refill during the wait pay for the
  // excess.
  waitMs: ({ debt }, { rate, perMs, burst }, cost) =>
    Math.max(0, Math.ceil((debt + (cost - burst) * perMs) / rate)),

  fullInMs: ({ debt }, { rate }) => (debt === 0 ? 0 : Math.ceil(debt / rate)),

  charge: ({ atMs, debt }, { perMs }, cost) => ({ atMs, debt: debt + cost * perMs }),

  refund: ({ atMs, debt }, { perMs }, units) => ({ atMs, debt: Math.max(0, debt - units * perMs) }),
};
