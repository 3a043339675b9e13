/** Chooses the rule for a key. The order is: an override, the assigned class, the default class, the top level. */
import { isSlots, sameLimit } from "../algorithms/algorithm.ts";
import type { Policy, Rule } from "../config/model.ts";
import type { Ledger } from "../ledger/ledger.ts";
import type { Decision } from "../types.ts";

export interface Choice extends Pick<Decision, "class" | "sourceKind"> {
  readonly rule: Rule;
  /** The name that the resolver returned. It may not be a class of this policy. */
  readonly assigned?: string | undefined;
}

/** Returns the key's override, if it has one. Call this first, because such a key needs no class looked up. */
export function overrideFor(
  { overridesByKey, matchers, matcherIndex }: Policy,
  key: string,
): Choice | undefined {
  const rule = matchers.length > 0 ? matcherIndex.first(key)?.rule : overridesByKey.get(key);
  return rule && { rule, class: null, sourceKind: "override" };
}

/** Chooses the assigned class, or else the default class, or else the top level. An unknown name is ignored. */
export function classFor({ classes, defaultClass, topLevel }: Policy, assigned: string | undefined): Choice {
  const name = assigned !== undefined && classes.has(assigned) ? assigned : defaultClass;
  const rule = name === undefined ? undefined : classes.get(name);
  return rule
    ? { rule, class: name ?? null, sourceKind: "class", assigned }
    : { rule: topLevel, class: null, sourceKind: "fallback", assigned };
}

/**
 * Returns the class that a key last had, according to its ledger. A record of version 1 does not name the class, so
 * it is inferred if exactly one class has the limits that the ledger counts.
 */
export function lastClassIn({ classes }: Policy, ledger: Ledger): string | undefined {
  if (ledger.class !== undefined) return ledger.class;
  if (ledger.meters.length === 0) return undefined;
  const isCounted = ([, { plan }]: [string, Rule]): boolean =>
    plan.limits.every(
      (limit) => isSlots(limit) || ledger.meters.some((meter) => sameLimit(meter.limit, limit)),
    );
  const names = [...classes].filter(isCounted).map(([name]) => name);
  return names.length === 1 ? names[0] : undefined;
}
