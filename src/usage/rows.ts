/** Formats a key's billing data for the API, the gateway and webhooks. */
import { UNLIMITED } from "../algorithms/algorithm.ts";
import { DAY_MS } from "../algorithms/calendar.ts";
import type { OwnUsage, UsagePeriod, UsageRow } from "../answers.ts";
import { reportedName } from "../config/limit.ts";
import type { BilledPeriod, BillingEvent } from "../ledger/billing.ts";
import type { Plan } from "../ledger/ledger.ts";
import type { Statement } from "../ledger/statement.ts";
import type { Indexed } from "./key-index.ts";

export function rowOf({ policy, key }: Indexed, period: BillingEvent["period"]): UsageRow {
  return {
    policy,
    key,
    class: period.class ?? null,
    name: reportedName(policy, period.name),
    ...figuresOf(period),
  };
}

/** The usage that a customer may see: that of the plan's limits with history. The statement must be for that plan. */
export function usageOf(
  { policy, key }: Indexed,
  choice: { readonly class: string | null; readonly plan: Plan },
  { quotas }: Statement,
): OwnUsage {
  const limits = choice.plan.limits
    .filter(({ history }) => history)
    .flatMap(({ name }) => quotas.filter(({ limit }) => limit.name === name))
    .map(({ limit, credit, period, closed }) => ({
      name: reportedName(policy, limit.name),
      credit,
      periods: [period, ...closed].map((each) =>
        limit.perMs > DAY_MS ? { ...figuresOf(each), days: daysOf(each) } : figuresOf(each),
      ),
    }));
  return { policy, key, class: choice.class, limits };
}

export function isoTime(atMs: number): string {
  return new Date(atMs).toISOString();
}

function figuresOf({ startMs, endMs, used, rate }: BillingEvent["period"]): UsagePeriod {
  return { start: isoTime(startMs), end: isoTime(endMs), used, limit: rate < UNLIMITED ? rate : null };
}

function daysOf({ days, firstDay }: BilledPeriod): Record<string, number> {
  const dated = days.map((used, day) => [isoTime((firstDay + day) * DAY_MS).slice(0, 10), used] as const);
  return Object.fromEntries(dated.filter(([, used]) => used > 0));
}
