/** Turns a key's statement into the Usage that an operator sees, with what the config has left stranded. */
import type { CreditGrant, Usage } from "../../answers.ts";
import { reportedName } from "../../config/limit.ts";
import type { Config } from "../../config/model.ts";
import { quote } from "../../config/problems.ts";
import type { StoredGrant } from "../../ledger/billing.ts";
import { timezoneOf } from "../../ledger/retention.ts";
import type { StatedQuota, Statement } from "../../ledger/statement.ts";
import { configuredName } from "../../ledger/units.ts";
import type { Resolution } from "../../policy/resolver.ts";
import { unitOfQuota } from "../../usage/export.ts";
import type { Indexed } from "../../usage/key-index.ts";
import { figuresByDay, isoTime, quotasUnder } from "../../usage/rows.ts";
import { termsView } from "./terms.ts";

export interface StatedKey extends Indexed {
  readonly statement: Statement;
  /** Absent if the policy has left the config. */
  readonly resolution?: Resolution | undefined;
  readonly known: boolean;
}

/** With `listsAll`, a retired limit is listed even if it has neither credit nor usage. */
export function usageView(config: Config, stated: StatedKey, listsAll = !stated.resolution): Usage {
  const { policy, key, statement, resolution, known } = stated;
  const { terms, anchorMs, undelivered } = statement;
  const live = resolution ? quotasUnder(resolution.plan, statement) : [];
  const retired = statement.quotas.filter(
    (quota) => !live.includes(quota) && (listsAll || hasFigures(quota)),
  );
  const limitView = (quota: StatedQuota): Usage["limits"][number] => ({
    name: reportedName(policy, configuredName(quota.limit.name)),
    unit: unitOfQuota(config, policy, quota) ?? null,
    credit: quota.credit,
    ...(retired.includes(quota) && { retired: true }),
    periods: [quota.period, ...quota.closed].map((period) => ({
      ...figuresByDay(quota, period),
      fromCredit: period.fromCredit,
      overdraft: period.owed,
      timezone: timezoneOf(period),
    })),
  });
  return {
    policy,
    key,
    known,
    class: resolution ? resolution.class : (statement.class ?? null),
    limits: [...live, ...retired].map(limitView),
    terms: termsView(terms),
    anchor: anchorMs === undefined ? null : isoTime(anchorMs),
    undelivered,
    grants: statement.grants.flatMap((grant) => grantView(config, policy, statement, grant) ?? []),
    warnings: warningsOf(config, stated, retired),
  };
}

function hasFigures({ credit, period, closed }: StatedQuota): boolean {
  return credit > 0 || period.used > 0 || closed.length > 0;
}

/** Undefined for a grant of release 0.2.0, which stored only a digest of its id. */
export function grantView(
  config: Config,
  policy: string,
  { quotas }: Statement,
  [, atMs, amount, name, storedId]: StoredGrant,
  id = storedId,
): CreditGrant | undefined {
  if (amount === undefined || name === undefined || id === undefined) return undefined;
  const quota = quotas.find(({ limit }) => limit.name === name);
  const unit = (quota && unitOfQuota(config, policy, quota)) ?? null;
  return { id, limit: reportedName(policy, configuredName(name)), amount, at: isoTime(atMs), unit };
}

function warningsOf(
  config: Config,
  { policy, statement, resolution }: StatedKey,
  retired: readonly StatedQuota[],
): string[] {
  if (!resolution)
    return [
      `The policy ${policy} has left the config. Its credit cannot be spent, and its terms have no effect.`,
    ];
  const warnings = retired
    .filter(({ credit }) => credit > 0)
    .map(({ limit }) => {
      const name = reportedName(policy, configuredName(limit.name));
      const counted = limit.unit ? ` and counts ${limit.unit}` : "";
      return `Credit under ${name} cannot be spent, because the config has no limit of that name that keeps history${counted}. Grant it again under a current limit, and take it off this one.`;
    });
  for (const { name } of statement.terms?.limits ?? []) {
    if (resolution.plan.limits.some((limit) => limit.name === name)) continue;
    const cause =
      name === configuredName(name)
        ? "the key has no limit of that name"
        : "that limit now counts another unit";
    warnings.push(
      `The terms for ${reportedName(policy, configuredName(name))} have no effect, because ${cause}. Set the terms again.`,
    );
  }
  const { assigned } = resolution;
  // Under `class_from`, a policy need list only the classes that it treats differently.
  if (assigned && assigned !== resolution.class && !config.policies.get(policy)?.classFrom)
    warnings.push(
      `The assigned class ${quote(assigned)} has no effect, because the policy ${policy} has no class of that name. Assign another class.`,
    );
  return warnings;
}
