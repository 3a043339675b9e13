/** Formats a key's billing data for the API, the gateway and webhooks. */
import { UNLIMITED } from "../algorithms/algorithm.ts";
import { DAY_MS } from "../algorithms/calendar.ts";
import type { OwnUsage, PeriodFigures, UsageRow } from "../answers.ts";
import { customerIn } from "../config/api-keys.ts";
import { reportedName } from "../config/limit.ts";
import type { BilledPeriod, PeriodSummary } from "../ledger/billing.ts";
import type { Plan } from "../ledger/ledger.ts";
import type { StatedQuota, Statement } from "../ledger/statement.ts";
import type { Indexed } from "./key-index.ts";

export function rowOf({ policy, key }: Indexed, period: PeriodSummary): UsageRow {
  return {
    policy,
    key,
    class: period.class ?? null,
    name: reportedName(policy, period.name),
    ...figuresOf(period),
    customer: customerIn(key) ?? null,
    unit: period.unit ?? null,
    fromCredit: period.fromCredit ?? 0,
    overdraft: period.owed ?? 0,
    timezone: period.timezone ?? "UTC",
  };
}

/** The usage that a customer may see: that of the plan's limits with history. The statement must be for that plan. */
export function usageOf(
  { policy, key }: Indexed,
  choice: { readonly class: string | null; readonly plan: Plan },
  statement: Statement,
): OwnUsage {
  const limits = quotasUnder(choice.plan, statement).map((quota) => ({
    name: reportedName(policy, quota.limit.name),
    credit: quota.credit,
    periods: [quota.period, ...quota.closed].map((period) => figuresByDay(quota, period)),
  }));
  return { policy, key, class: choice.class, limits };
}

/** The quotas that a plan charges, in the plan's order. */
export function quotasUnder({ limits }: Plan, { quotas }: Statement): StatedQuota[] {
  return limits
    .filter(({ history }) => history)
    .flatMap(({ name }) => quotas.filter(({ limit }) => limit.name === name));
}

/** A period's figures, with its use on each day if it is longer than a day. */
export function figuresByDay(
  { limit }: StatedQuota,
  period: BilledPeriod,
): OwnUsage["limits"][number]["periods"][number] {
  return limit.perMs > DAY_MS ? { ...figuresOf(period), days: daysOf(period) } : figuresOf(period);
}

export function isoTime(atMs: number): string {
  return new Date(atMs).toISOString();
}

function figuresOf({ startMs, endMs, used, rate }: PeriodSummary): PeriodFigures {
  return { start: isoTime(startMs), end: isoTime(endMs), used, limit: rate < UNLIMITED ? rate : null };
}

function daysOf({ days, firstDay }: BilledPeriod): Record<string, number> {
  const dated = days.map((used, day) => [isoTime((firstDay + day) * DAY_MS).slice(0, 10), used] as const);
  return Object.fromEntries(dated.filter(([, used]) => used > 0));
}
