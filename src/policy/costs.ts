import type { Limit } from "../algorithms/algorithm.ts";

/**
 * What a check costs against one limit. A concurrency limit under `limits` takes one slot, because
 * `cost` is in the main limit's units: a 500-token call is still one call in flight.
 */
export function costFor(limit: Limit, cost: number, costs: ReadonlyMap<string, number> | undefined): number {
  const isSlot = limit.name !== "" && limit.algorithm === "concurrency";
  return costs?.get(limit.name) ?? (isSlot ? Math.min(cost, 1) : cost);
}
