/**
 * What the world and the model agree on. A setup is `{ type, shards, failOpen, limits }`, and a limit
 * `{ name, algorithm, rate, burst?, perMs }`, with the main one first.
 */
export const TIMEOUT_MS = 500;
/** How long a late reply takes. */
export const LATE_MS = 700;
/** How long a delayed call takes to arrive. Its sender has given up by then, and a retry has overtaken it. */
export const DELAY_MS = 3000;
export const CLASS_TTL_MS = 1000;

export const isBucket = ({ algorithm }) => algorithm === "token_bucket";
export const isSlots = ({ algorithm }) => algorithm === "concurrency";
export const capacityOf = ({ rate, burst = rate }) => burst;

/** A request takes one slot, whatever it costs. */
export const costUnder = (limit, cost) => (isSlots(limit) ? Math.min(1, cost) : cost);

/** The class "large" has twice as much of every limit but a bucket. */
export function limitsOf({ limits }, className) {
  return limits.map((limit) =>
    className === "large" && !isBucket(limit) ? { ...limit, rate: limit.rate * 2 } : limit,
  );
}
