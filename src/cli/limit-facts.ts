/** What the running config says of each limit, and how an amount that an operator typed for one is read. */
import type { Unit } from "../algorithms/algorithm.ts";
import type { ConfigView, RuleView } from "../answers.ts";
import { countText } from "../client/words.ts";
import { millionthsIn } from "../config/money.ts";
import { billedUnitOf, type Strategy } from "../config/strategy.ts";
import { EXIT, Failure } from "./failure.ts";

/** What a limit counts. */
export interface LimitUnit {
  readonly counts: Unit;
  /** True if its amounts may be written as money, even though it may count something else. */
  readonly takesMoney: boolean;
}

/** The limits by the name that a Decision gives them. */
export type Limits = ReadonlyMap<string, RuleView["limits"][number] & LimitUnit>;

/** Where the rules of a policy disagree about a limit, its top level wins. */
export function limitsIn({ policies }: Pick<ConfigView, "policies">): Limits {
  return new Map(
    policies.flatMap(({ topLevel, classes, overrides, moneyRates = [] }) => {
      const rules = [...[...classes, ...overrides].map(({ rule }) => rule), topLevel];
      const limits = rules.flatMap((rule) => rule.limits);
      const spending = limits.filter(({ unit }) => unit === "money").map(({ name }) => name);
      const inMoney = new Set([...moneyRates, ...spending]);
      return limits.map((limit) => [
        limit.name,
        { ...limit, counts: billedUnitOf(limit.strategy as Strategy), takesMoney: inMoney.has(limit.name) },
      ]);
    }),
  );
}

/**
 * Reads an amount for the limit called `name`. Money and `unlimited` stay text, for Weir to read. Throws a Failure if
 * the amount is money and the limit is not, or the reverse. A limit that is not known is left for Weir to report.
 */
export function figureOf(written: string, name: string, limit: LimitUnit | undefined): number | string {
  // Unquoted, $25 reaches the command as 5.
  if (limit?.counts === "money" && !/^-?\$|^unlimited$/.test(written))
    throw new Failure(`The limit ${name} counts money. Write it in single quotes, as in '$20'.`, EXIT.usage);
  const millionths = millionthsIn(written.trim());
  if (limit && !limit.takesMoney && millionths !== undefined)
    throw new Failure(
      `The limit ${name} counts ${limit.counts}, not money, so ${written} would be ${countText(millionths)} ${limit.counts}. Give a number of ${limit.counts}, or the name of another limit.`,
      EXIT.usage,
    );
  return /^-?\d+(_\d+)*$/.test(written) ? Number(written.replaceAll("_", "")) : written;
}
