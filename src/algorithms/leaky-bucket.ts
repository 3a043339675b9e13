/** The leaky bucket algorithm, which spaces requests evenly by making them wait. */
import type { Algorithm, Limit } from "./algorithm.ts";
import { type BucketState, tokenBucket } from "./token-bucket.ts";

/** A token bucket in which each caller waits until those before it have drained. */
export const leakyBucket: Algorithm<BucketState> = {
  ...tokenBucket,

  waitMs(state, limit, cost) {
    if (cost > limit.burst) return Infinity;
    // The wait is rounded down so that the fraction carries over. Rounding up would cap any rate at 1,000 a second.
    return Math.max(Math.floor(state.debt / limit.rate), tokenBucket.waitMs(state, limit, cost));
  },
};

/** The longest wait at which `cost` still fits in the queue. A longer wait means that the queue is full. */
export function longestQueueMs({ rate, perMs, burst }: Limit, cost: number): number {
  return Math.max(0, Math.floor(((burst - cost) * perMs) / rate));
}
