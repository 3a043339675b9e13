/** Figures as an operator reads them, on the dashboard and in a terminal alike. */
import { UNLIMITED } from "../algorithms/algorithm.ts";
import type { Change, Inspection, RuleView, TermsView } from "../answers.ts";
import { reportedName } from "../config/limit.ts";
import { moneyText } from "../http/money.ts";
import type { LimitStatus } from "../types.ts";

const UNITS = [
  ["d", 86_400_000],
  ["h", 3_600_000],
  ["m", 60_000],
  ["s", 1000],
  ["ms", 1],
] as const;

export function countText(count: number): string {
  return Math.round(count).toLocaleString("en");
}

/** A figure of a limit's: `$0.50` if its unit is money, and otherwise `500,000`. */
export function amountText(amount: number, unit: LimitStatus["unit"]): string {
  return unit === "money" ? moneyText(amount) : countText(amount);
}

/** As `amountText`, for a limit's size, which a Decision and a Usage each have a way of calling unlimited. */
export function allowanceText(rate: number | "unlimited" | null, unit: LimitStatus["unit"]): string {
  return typeof rate === "number" && rate < UNLIMITED ? amountText(rate, unit) : "unlimited";
}

/** An ISO 8601 time in UTC, with no more digits than it needs: `2030-01-31` or `2030-01-31 12:30 UTC`. */
export function timeText(iso: string): string {
  const time = iso.slice(11, 23).replace(/(:00)?\.000$/, "");
  return time === "00:00" ? iso.slice(0, 10) : `${iso.slice(0, 10)} ${time} UTC`;
}

/** Such as `rate 50, burst 80; monthly: rate unlimited; until 2030-01-31`. `unitOf` takes a name under `limits`, or none. */
export function termsText(
  { limits = {}, until, ...main }: TermsView,
  unitOf: (name: string) => LimitStatus["unit"],
): string {
  const said = [["", main] as const, ...Object.entries(limits)].flatMap(([name, numbers]) => {
    const figures = (["rate", "burst"] as const).flatMap((field) =>
      numbers[field] === undefined ? [] : `${field} ${allowanceText(numbers[field], unitOf(name))}`,
    );
    return figures.length > 0 ? `${name && `${name}: `}${figures.join(", ")}` : [];
  });
  return [...said, ...(until ? [`until ${timeText(until)}`] : [])].join("; ");
}

/** As a config would write it, such as `1h30m`. */
export function durationText(ms: number): string {
  let restMs = Math.round(ms);
  const terms = UNITS.map(([unit, unitMs]) => {
    const amount = Math.floor(restMs / unitMs);
    restMs -= amount * unitMs;
    return amount > 0 ? amount + unit : "";
  });
  return terms.join("") || "0s";
}

/** Rounded up to a second, or from an hour on to a minute. */
export function waitText(ms: number): string {
  const unitMs = ms < 3_600_000 ? 1000 : 60_000;
  return durationText(Math.ceil(ms / unitMs) * unitMs);
}

/** Such as `100 per 1m, burst 200 (token_bucket)`. */
export function limitText({
  algorithm,
  rate,
  periodMs,
  burst,
  strategy,
  unit,
  start,
  timezone,
  history,
}: RuleView["limits"][number]): string {
  if (algorithm === "concurrency") return `${countText(rate)} in flight`;
  const counted = strategy === "requests" || unit === "money" ? "" : ` ${strategy.replace("_", " ")}`;
  const period = timezone ? `${start} in ${timezone}` : durationText(periodMs);
  const size = `${history ? allowanceText(rate, unit) : amountText(rate, unit)}${counted} per ${period}`;
  const more = rate === 0 ? ", so credit only" : burst === rate ? "" : `, burst ${amountText(burst, unit)}`;
  return `${size}${more} (${algorithm}${history ? ", with history" : ""})`;
}

export function spreadText({ elsewhereWithinMs }: Pick<Change, "elsewhereWithinMs">): string {
  return elsewhereWithinMs === null
    ? "The policy has type: local, so the change applies in only one isolate."
    : `Other isolates follow within ${durationText(elsewhereWithinMs)}.`;
}

const REASONS = new Map([
  ["over_limit", "Over the limit"],
  ["too_costly", "Costs more than the limit holds"],
  ["blocked", "Blocked"],
  ["not_in_plan", "Not in the plan"],
  ["unauthorized", "No valid API key"],
  ["unavailable", "Weir could not decide"],
]);

/** The reason of a refusal, in words. */
export function reasonText(reason: string): string {
  return REASONS.get(reason) ?? reason;
}

/** Whether the key's next request would pass, and if not, why. */
export function standingOf({ reason, rule, state, limits }: Inspection): {
  isRefused: boolean;
  text: string;
} {
  const spent = limits
    .filter(({ remaining }) => remaining === 0)
    .map(({ name }) => name)
    .join(", ");
  if (rule.mode === "block") return { isRefused: true, text: "Blocked by mode: block in the config." };
  if (state.blockedForMs === null) return { isRefused: true, text: "Blocked until it is unblocked." };
  if (state.blockedForMs > 0)
    return { isRefused: true, text: `Blocked for another ${waitText(state.blockedForMs)}.` };
  if (reason === "unavailable") return { isRefused: true, text: "The key's Durable Object did not answer." };
  if (state.lockedForMs) {
    const locked = `Locked out for another ${waitText(state.lockedForMs)}`;
    return rule.mode === "shadow"
      ? { isRefused: false, text: `${locked}, but mode: shadow lets it through.` }
      : { isRefused: true, text: `${locked}. A reset ends that.` };
  }
  if (!spent) return { isRefused: false, text: "Within its limits." };
  if (rule.mode === "shadow")
    return { isRefused: false, text: `Nothing left of ${spent}, but mode: shadow lets it through.` };
  return { isRefused: true, text: `Nothing left of ${spent}.` };
}

export const TENANT_HEADINGS = ["Tenant", "Weight", "Waiting", "Slots", "Longest wait"] as const;

/** One tenant of a slot queue, as the cells under `TENANT_HEADINGS`. */
export function tenantCells({
  tenant,
  weight,
  waiting,
  slots,
  longestWaitMs,
}: NonNullable<Inspection["state"]["slotQueue"]>["tenants"][number]): string[] {
  return [
    tenant || "Everyone",
    countText(weight),
    countText(waiting),
    slots === null ? "-" : countText(slots),
    waiting > 0 ? `${(longestWaitMs / 1000).toFixed(1)}s` : "-",
  ];
}

/** What a key's ledger holds besides its limits, as label and value. */
export function stateFacts({ policy, rule, state }: Inspection): [string, string][] {
  const { dynamic, adaptive, limits } = rule;
  const { windows, tuning, queued, openTickets, terms, credit = {}, anchor } = state;
  const unitOf = (name: string): LimitStatus["unit"] => limits.find((limit) => limit.name === name)?.unit;
  const facts: [string, string][] = [
    ["Delayed requests", countText(queued)],
    ["Open tickets", countText(openTickets)],
  ];
  if (rule.weight !== undefined) facts.push(["Weight", countText(rule.weight)]);
  if (state.slotQueue || limits.some(({ algorithm }) => algorithm === "concurrency"))
    facts.push(["Waiting for a slot", countText(state.slotQueue?.waiting ?? 0)]);
  if (terms) facts.push(["Terms", termsText(terms, (name) => unitOf(reportedName(policy, name)))]);
  for (const [name, amount] of Object.entries(credit)) {
    const isLive = limits.some((limit) => limit.name === name && limit.history);
    facts.push([
      "Credit",
      `${name}: ${amountText(amount, unitOf(name))}${isLive ? "" : " (retired, so it cannot be spent)"}`,
    ]);
  }
  if (anchor) facts.push(["Anchor", timeText(anchor)]);
  if (dynamic && windows) {
    facts.push(
      ["Multiplier", String(dynamic.multiplier)],
      ["Previous window", `${countText(windows.previous)} in ${durationText(dynamic.windowMs)}`],
      ["This window", `${countText(windows.current)}, ends in ${waitText(windows.endsInMs)}`],
    );
  }
  if (adaptive && tuning)
    facts.push([
      "This interval",
      `${countText(tuning.admitted)} admitted, ${countText(tuning.refused)} refused`,
    ]);
  return facts;
}
