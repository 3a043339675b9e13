import { isBucket, type Limit, UNLIMITED } from "../algorithms/algorithm.ts";
import { calendarUnitOf } from "./duration.ts";
import type { Report } from "./problems.ts";
import type { LimitFields } from "./schema.ts";

/** What a limit is called in decisions, headers and reports. The main limit's own name is empty. */
export function reportedName(policyName: string, limitName: string): string {
  return limitName === "" ? policyName : `${policyName}.${limitName}`;
}

/** The value of a field that has two names. */
export function either<T, Name extends string>(
  given: { readonly [Field in Name]?: T | undefined },
  name: Name,
  alias: Name,
  report: Report = () => {},
): T | undefined {
  const [value, other] = [given[name], given[alias]];
  if (value !== undefined && other !== undefined)
    report([alias], `is another name for ${name}; give only one`);
  return value ?? other;
}

/** A limit from its own fields, and where those are silent from inherited ones. */
export function buildLimit(name: string, own: LimitFields, inherited: LimitFields, report: Report): Limit {
  const algorithm = own.algorithm ?? inherited.algorithm ?? "token_bucket";
  const written = own.rate ?? inherited.rate ?? 1;
  const rate = written === "unlimited" ? UNLIMITED : written;
  const per = periodOf(own, report) ?? periodOf(inherited);
  const perMs = per?.ms ?? (algorithm === "concurrency" ? 300_000 : 1000);
  const burst = isBucket(algorithm) ? own.burst || inherited.burst || rate : rate;
  const firstHit = (own.start ?? inherited.start) === "first_hit";
  const unit = algorithm === "fixed_window" && !firstHit ? calendarUnitOf(per?.text ?? "") : undefined;

  if (own.rate === undefined && inherited.rate === undefined) report(["rate"], "is required");
  if (own.burst && own.burst !== burst)
    report(
      ["burst"],
      `does not apply to ${algorithm}, which allows exactly rate; remove it, or use token_bucket`,
    );
  if (own.start && algorithm !== "fixed_window") report(["start"], "needs algorithm: fixed_window");
  if (own.timezone && !unit)
    report(["timezone"], "needs a fixed_window per day, week, month or year, without start: first_hit");

  const limit = { name, algorithm, rate, perMs, burst };
  if (unit) return { ...limit, start: unit, timezone: own.timezone ?? inherited.timezone ?? "UTC" };
  return firstHit && algorithm === "fixed_window" ? { ...limit, start: "first_hit" } : limit;
}

export function periodOf(given: LimitFields, report?: Report): LimitFields["per"] {
  return either<LimitFields["per"], "per" | "throttle_interval">(given, "per", "throttle_interval", report);
}
