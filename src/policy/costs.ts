import { isSlots, type Limit } from "../algorithms/algorithm.ts";
import type { Policy, Rule } from "../config/model.ts";
import { countsTokens, type Strategy } from "../config/strategy.ts";
import type { RoutePolicy } from "./routing.ts";

/** What a route or a check says that a request costs. */
interface StatedCost {
  readonly cost: number;
  /** By name under `limits`, in place of `cost`. */
  readonly costs?: ReadonlyMap<string, number> | undefined;
}

/**
 * What a request costs against one limit. Whatever does any work takes a slot. Under `limits` it takes only one,
 * because `cost` is in the main limit's units: a 500-token call is still one call in flight. `isOpenEnded` is for
 * work whose cost is not all in its price.
 */
export function costFor(
  { guard }: Pick<Policy, "guard">,
  limit: Limit,
  { cost, costs }: StatedCost,
  isOpenEnded = false,
): number {
  if (guard) return 1;
  const named = costs?.get(limit.name);
  if (named !== undefined || !isSlots(limit)) return named ?? cost;
  if (cost > 0) return limit.name === "" ? cost : 1;
  return isOpenEnded || [...(costs?.values() ?? [])].some(Boolean) ? 1 : 0;
}

/**
 * What each of a rule's limits counts of a request. A token limit that the route names under `costs` is charged
 * that figure and not metered, as an endpoint that reports no usage needs.
 */
export function strategiesAt(
  { route, isContested }: RoutePolicy,
  { plan, strategies }: Rule,
): readonly Strategy[] {
  if (route.upstream.kind === "usage") return strategies.map(() => "requests");
  if (route.costs.size === 0 || isContested) return strategies;
  return strategies.map((strategy, index) =>
    countsTokens(strategy) && route.costs.has(plan.limits[index]?.name ?? "") ? "requests" : strategy,
  );
}
