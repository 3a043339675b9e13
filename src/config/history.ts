/** Which limits keep history, and what that asks of the rest of the config. */
import { type Limit, sameShape } from "../algorithms/algorithm.ts";
import { buildLimit } from "./limit.ts";
import type { Report } from "./problems.ts";
import type { LimitFields, PolicyFields } from "./schema.ts";
import { billedUnitOf } from "./strategy.ts";

/** The fields of a limit that ask for webhook events. */
const ALERT_FIELDS = ["alerts", "low_credit"] as const;

/** The limit with its history, if it has any. `inherited` is undefined at the policy's top level. */
export function withHistory(
  limit: Limit,
  own: LimitFields,
  inherited: LimitFields | undefined,
  policy: PolicyFields,
  report: Report,
): Limit {
  const { history, strategy, alerts = [], low_credit: lowCredit } = inherited ?? own;
  if (inherited) checkOnlyRateChanges(limit, own, inherited, report);
  else if (history) checkCanKeepHistory(limit, policy, report);
  else for (const field of ALERT_FIELDS) if (own[field] !== undefined) report([field], "needs history: true");

  if (!history && own.rate === 0) report(["rate"], "must be at least 1, unless the limit has history: true");
  if (!history && own.rate === "unlimited")
    report(["rate"], "can be unlimited only in a limit with history: true");
  if (!history) return limit;
  const quota: Limit = { ...limit, history, unit: billedUnitOf(strategy) };
  // With no webhook, there is nobody to keep events for.
  if (!policy.webhook) return quota;
  const sorted = [...new Set(alerts)].sort((a, b) => a - b);
  return { ...quota, alerts: sorted, ...(lowCredit !== undefined && { lowCredit }) };
}

function checkCanKeepHistory({ name, algorithm }: Limit, policy: PolicyFields, report: Report): void {
  const { type = "durable", guard, dynamic_limits: dynamic } = policy;
  if (algorithm !== "fixed_window") report(["history"], "needs algorithm: fixed_window");
  if (type !== "durable" && type !== "gubernator")
    report(["history"], "needs type: durable, which stores every count");
  if (guard) report(["history"], "cannot be used in a guard; move the quota to a policy without guard: true");
  if (name === "" && dynamic?.enabled)
    report(["history"], "cannot be used on the main limit with dynamic_limits; move the quota under limits");
}

/** So that a key's periods are the same in every class. */
function checkOnlyRateChanges(limit: Limit, own: LimitFields, inherited: LimitFields, report: Report): void {
  for (const field of ["history", ...ALERT_FIELDS] as const)
    if (own[field] !== undefined && String(own[field]) !== String(inherited[field] ?? false))
      report([field], "cannot be set in a class or override; set it in the policy itself");
  if (!inherited.history) return;
  const isSame =
    sameShape(
      limit,
      buildLimit(limit.name, inherited, {}, () => {}),
    ) && (own.strategy ?? inherited.strategy ?? "requests") === (inherited.strategy ?? "requests");
  const changed = Object.keys(own).find((field) =>
    ["algorithm", "per", "throttle_interval", "timezone", "start", "strategy"].includes(field),
  );
  if (!isSame)
    report(
      [changed ?? "per"],
      "must be the same as in the policy; a class or override can change only the rate of a limit with history",
    );
}
