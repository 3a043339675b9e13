/** Lays out usage for a person: the rows of an export, and all that Weir holds about one key. */
import type { Unit } from "../algorithms/algorithm.ts";
import type { CreditGrant, Usage, UsagePeriod, UsageRow } from "../answers.ts";
import { allowanceText, amountText, termsText, timeText } from "../client/words.ts";
import { reportedName } from "../config/limit.ts";
import type { Limits } from "./limit-facts.ts";
import { columns, plural } from "./output.ts";

/** Weir 0.2.0 sends no unit, and a later one sends null if it does not know the unit. */
type StatedUnit = Unit | null | undefined;

interface TableRow {
  readonly labels: readonly string[];
  readonly period: UsagePeriod;
  readonly unit: StatedUnit;
}

/** Such as `$0.50` or `500,000`. */
export function figureText(amount: number, unit: StatedUnit): string {
  return amountText(amount, unit === "money" ? unit : undefined);
}

export function rowLines(rows: readonly UsageRow[], limits: Limits): string[] {
  return periodTable(
    ["Key", "Class", "Limit"],
    rows.map((row) => ({
      labels: [row.key, row.class ?? "", row.name],
      period: row,
      unit: row.unit ?? limits.get(row.name)?.unit,
    })),
  );
}

/** One key's settings, periods and grants. The answer of Weir 0.2.0 has no grants. */
export function accountLines(account: Usage, limits: Limits): string[] {
  const { policy, key, terms, anchor, undelivered, grants = [] } = account;
  const quotas = account.limits.map(({ name, unit, retired, credit, periods }) => ({
    label: retired ? `${name} (retired${unit ? `, ${unit}` : ""})` : name,
    unit: unit ?? limits.get(name)?.unit,
    credit,
    periods,
  }));
  const facts = [
    ["Key", key],
    ["Policy", policy],
    ["Class", account.class],
    ["Terms", terms && termsText(terms, (name) => limits.get(reportedName(policy, name))?.unit)],
    ["Anchor", anchor && timeText(anchor)],
    ...quotas.map(({ label, unit, credit }) => ["Credit", credit && `${label}: ${figureText(credit, unit)}`]),
    ["Undelivered", undelivered && plural(undelivered, "event")],
  ];
  const rows = quotas.flatMap(({ label, unit, periods }) =>
    periods.map((period) => ({ labels: [label], period, unit })),
  );
  return [
    ...columns(facts.filter((fact): fact is string[] => Boolean(fact[1]))),
    "",
    ...(rows.length > 0 ? periodTable(["Limit"], rows) : ["No limit of this policy has history."]),
    ...(grants.length > 0 ? ["", ...grantTable(grants)] : []),
  ];
}

const PAYMENTS = [
  ["fromCredit", "From credit"],
  ["overdraft", "Overdraft"],
] as const;

/** The columns for credit and overdraft appear only if some period has a figure there. */
function periodTable(titles: readonly string[], rows: readonly TableRow[]): string[] {
  const payments = PAYMENTS.filter(([field]) => rows.some(({ period }) => period[field] > 0));
  const cells = rows.map(({ labels, period, unit }) => [
    ...labels,
    timeText(period.start),
    timeText(period.end),
    figureText(period.used, unit),
    allowanceText(period.limit, unit === "money" ? unit : undefined),
    ...payments.map(([field]) => figureText(period[field], unit)),
  ]);
  const heading = [...titles, "From", "To", "Used", "Of", ...payments.map(([, title]) => title)];
  return columns([heading, ...cells], titles.length + 2);
}

function grantTable(grants: readonly CreditGrant[]): string[] {
  const cells = grants.map(({ id, limit, at, amount, unit }) => [
    id,
    limit,
    timeText(at),
    figureText(amount, unit),
  ]);
  return columns([["Grant", "Limit", "At", "Amount"], ...cells], 3);
}
