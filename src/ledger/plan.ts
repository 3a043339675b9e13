/** Works out the limits that a key has right now, from its plan, its terms and its recent demand. */
import { adaptiveLimit, recordTraffic, tuningAt } from "../algorithms/adaptive.ts";
import { isBucket, isSlots, type Limit } from "../algorithms/algorithm.ts";
import { dynamicLimit, recordDemand, windowsAt } from "../algorithms/dynamic.ts";
import type { KeyTerms } from "./billing.ts";
import type { Counter } from "./counter.ts";
import type { Draft, Plan } from "./ledger.ts";
import { meters } from "./meters.ts";
import { leaveQuota, quotas } from "./quotas.ts";
import { slots } from "./slots.ts";
import { followUnit } from "./units.ts";

export interface Applied {
  /** The plan with the key's terms applied. */
  readonly plan: Plan;
  /** That plan's limits, after `dynamic` or `adaptive` has changed the main one. */
  readonly limits: readonly Limit[];
  /** How long these limits hold. Infinity unless the main limit is dynamic or adaptive, or the terms expire. */
  readonly steadyForMs: number;
  /** True if the ledger had to change in a way that is worth storing. */
  readonly hasChanged: boolean;
}

/** Traffic, in units of the main limit. */
export interface Demanded {
  readonly admitted: number;
  readonly refused: number;
}

export function counterFor(limit: Limit): Counter {
  if (isSlots(limit)) return slots;
  return limit.history ? quotas : meters;
}

export function samePlan(a: Plan, b: Plan): boolean {
  return a === b || JSON.stringify(a) === JSON.stringify(b);
}

/**
 * Applies the key's terms to the plan, adjusts the main limit to demand, and makes the ledger count by the result.
 */
export function applyPlan(draft: Draft, given: Plan): Applied {
  let hasChanged = draft.class !== given.class;
  draft.class = given.class;
  // This comes first, because terms are retired together with their quota.
  for (const limit of given.limits) if (followUnit(draft, limit)) hasChanged = true;
  const plan = draft.terms ? underTerms(given, draft.terms) : given;
  const { dynamic, adaptive } = plan;
  let main = plan.limits[0];
  let movesAtMs = Infinity;
  if (dynamic) {
    draft.windows = windowsAt(draft.windows, dynamic, draft.atMs);
    main = dynamicLimit(draft.windows, dynamic, main);
    movesAtMs = draft.windows.endMs;
  } else if (adaptive) {
    draft.tuning = tuningAt(draft.tuning, adaptive, main, draft.atMs);
    main = adaptiveLimit(draft.tuning, adaptive, main);
    movesAtMs = draft.tuning.endMs;
  }
  const limits = main === plan.limits[0] ? plan.limits : plan.limits.with(0, main);

  for (const limit of limits) {
    if (!limit.history && leaveQuota(draft, limit)) hasChanged = true;
    if (counterFor(limit).adopt(draft, limit)) hasChanged = true;
  }
  const steadyForMs = Math.min(movesAtMs, draft.terms?.untilMs ?? Infinity) - draft.atMs;
  return { plan, limits, steadyForMs, hasChanged };
}

/** Records traffic for a dynamic or adaptive limit. Call `applyPlan` first. Returns whether anything was recorded. */
export function observe(draft: Draft, plan: Plan, traffic: Demanded): boolean {
  const { windows, tuning } = draft;
  const units = traffic.admitted + traffic.refused;
  if (units === 0) return false;
  if (plan.dynamic && windows) draft.windows = recordDemand(windows, plan.dynamic, plan.limits[0], units);
  if (plan.adaptive && tuning)
    draft.tuning = recordTraffic(tuning, plan.adaptive, plan.limits[0], traffic, draft.atMs);
  return draft.windows !== windows || draft.tuning !== tuning;
}

/** The plan with the key's terms applied. A burst or `min_rate` that equalled the old rate follows the new rate. */
function underTerms(plan: Plan, terms: KeyTerms): Plan {
  const { dynamic, limits: given } = plan;
  const [main = given[0], ...named] = given.map((limit): Limit => {
    const own = terms.limits.find(({ name }) => name === limit.name);
    if (!own) return limit;
    const rate = own.rate ?? limit.rate;
    const burst = own.burst ?? (limit.burst === limit.rate ? rate : limit.burst);
    // Only a quota can have a rate of 0. Such terms can remain after a deploy removes `history`, and are then
    // ignored.
    if (rate === 0 && !limit.history) return limit;
    return { ...limit, rate, burst: isBucket(limit.algorithm) ? burst : rate };
  });
  const limits: Plan["limits"] = [main, ...named];
  if (dynamic?.minRate !== given[0].rate) return { ...plan, limits };
  return { ...plan, limits, dynamic: { ...dynamic, minRate: main.rate } };
}
