import type { ActualCost } from "../algorithms/settle.ts";
import { reportedName } from "../config/limit.ts";
import { MAX_UNITS } from "../config/values.ts";
import type { Charged } from "../limiter/limiter.ts";
import type { Gate } from "../policy/routing.ts";

export const COST_HEADER = "weir-cost";

const ITEM = /^(?:([\w.-]+)\s*=\s*)?(\d+(?:\.\d+)?)$/;

/** What became of a request that was let through. */
export interface Ending {
  /** Undefined if the client left before there was one. */
  readonly status: number | undefined;
  /** The upstream's Weir-Cost header. */
  readonly stated: string | null;
  readonly revisedBytes: number | undefined;
}

/** What a request cost under one policy. Undefined if the estimate stands. */
export function actualCost(
  { policy, route }: Gate,
  { rule }: Charged,
  ending: Ending,
): ActualCost | undefined {
  if (ending.status !== undefined && route.freeStatuses.has(ending.status)) return { cost: 0 };
  if (ending.stated === null && ending.revisedBytes === undefined) return undefined;

  const stated = parseCosts(ending.stated ?? "");
  const costs = new Map<string, number>();
  for (const [index, { name }] of rule.plan.limits.entries()) {
    const named = stated.get(reportedName(policy.name, name)) ?? stated.get(name);
    const cost =
      named ?? stated.get("") ?? (rule.strategies[index] === "bytes" ? ending.revisedBytes : undefined);
    if (cost !== undefined) costs.set(name, cost);
  }
  return costs.size > 0 ? { costs } : undefined;
}

/** A bare number is filed under the empty name. Items that are not a cost are left out, and fractions rounded up. */
function parseCosts(header: string): Map<string, number> {
  const costs = new Map<string, number>();
  for (const item of header.split(/[,;]/, 32)) {
    const [, name = "", digits] = ITEM.exec(item.trim()) ?? [];
    if (Number(digits) <= MAX_UNITS) costs.set(name, Math.ceil(Number(digits)));
  }
  return costs;
}
