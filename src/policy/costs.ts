/** Works out what a request costs under each of a rule's limits. */
import { isSlots, type Limit } from "../algorithms/algorithm.ts";
import type { Policy, Rule } from "../config/model.ts";
import { isAnsweredByWeir } from "../config/route.ts";
import { countsTokens, type Strategy } from "../config/strategy.ts";
import type { RoutePolicy } from "./routing.ts";

/** What a route or a check says that a request costs. */
interface StatedCost {
  readonly cost: number;
  /** Costs for individual limits, by their names under `limits`. Each replaces `cost` for its limit. */
  readonly costs?: ReadonlyMap<string, number> | undefined;
}

/**
 * Returns what a request costs against one limit. A `guard` policy always charges 1.
 *
 * A request that does any work takes a concurrency slot. For a limit under `limits` it takes just one, because `cost`
 * is in the main limit's units: a 500-token call is still one call in flight. `isOpenEnded` means that more may be
 * charged later, so the request takes a slot even if its stated cost is 0.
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
 * Returns what each of a rule's limits counts on this route, such as requests or tokens. If the route names a token
 * limit under `costs`, that fixed figure is charged and tokens are not measured. This suits an endpoint that reports
 * no usage.
 */
export function strategiesAt(
  { route, isContested }: RoutePolicy,
  { plan, strategies }: Rule,
): readonly Strategy[] {
  if (isAnsweredByWeir(route)) return strategies.map(() => "requests");
  if (route.costs.size === 0 || isContested) return strategies;
  return strategies.map((strategy, index) =>
    countsTokens(strategy) && route.costs.has(plan.limits[index]?.name ?? "") ? "requests" : strategy,
  );
}
