/** Finds the quota that a grant of credit is meant for. */
import type { Limit, Unit } from "../../algorithms/algorithm.ts";
import type { Policy } from "../../config/model.ts";
import { quote } from "../../config/problems.ts";
import { HttpError } from "../../http/problem.ts";
import type { Statement } from "../../ledger/statement.ts";
import { configuredName } from "../../ledger/units.ts";
import { reject } from "../input.ts";
import { requireLimit } from "../subject.ts";
import type { Located } from "./locate.ts";

interface Wanted {
  /** A name under `limits`, or undefined for the main limit. */
  readonly limit: string | undefined;
  readonly unit: Unit | undefined;
  readonly amount: number;
}

/**
 * Returns the quota's name in the ledger, and its unit. Credit can be taken off a retired limit, but not added to one,
 * since it could not be spent. `read` gives the key's statement, and is called only to look for a retired limit.
 */
export async function creditedQuota(
  located: Located,
  { limit: given, unit, amount }: Wanted,
  read: () => Promise<Statement>,
): Promise<Pick<Limit, "name" | "unit">> {
  const policy = located.target?.policy;
  const isWanted = (limit: Limit): boolean =>
    configuredName(limit.name) === (given ?? "") && (unit === undefined || limit.unit === unit);
  const quotas = policy?.topLevel.plan.limits.filter(({ history }) => history) ?? [];
  const live = quotas.find(isWanted);
  if (live && given !== "") return live;
  const retired = amount < 0 ? (await read()).quotas.find(({ limit }) => isWanted(limit)) : undefined;
  if (retired) return retired.limit;

  if (!policy)
    throw new HttpError(
      409,
      `The policy ${located.policy} has left the config. Credit can only be taken off a limit that the key's usage lists.`,
    );
  if (given !== undefined) requireLimit(policy.limitNames, given, ["limit"]);
  requireHistory(policy);
  const counted = quotas.find(({ name }) => name === (given ?? ""))?.unit;
  if (counted) reject(["unit"], `is ${unit}, but the limit counts ${counted}`);
  const choices = quotas.map(({ name }) => (name ? `give ${quote(name)}` : "leave it out")).join(" or ");
  return reject(
    ["limit"],
    `${given === undefined ? "the main limit" : quote(given)} has no history; ${choices}`,
  );
}

export function requireHistory({ name, hasHistory }: Policy): void {
  if (!hasHistory) throw new HttpError(409, `The policy ${name} has no limit with history: true.`);
}
