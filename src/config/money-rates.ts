/** Finds the limits whose rate a config writes as money. Once a rate is read, `$20` is just 20,000,000. */
import { reportedName } from "./limit.ts";

/** Takes a policy's fields as the text gave them, and returns limits' names as a Decision gives them. */
export function moneyRatesIn(policyName: string, written: unknown): string[] {
  const { classes, overrides } = Object(written);
  const rules = [written, ...Object.values(Object(classes)), ...Object.values(Object(overrides))];
  const names = rules
    .flatMap((rule) => [["", rule] as const, ...Object.entries(Object(Object(rule).limits))])
    .filter(([, limit]) => String(Object(limit).rate).includes("$"))
    .map(([name]) => reportedName(policyName, name));
  return [...new Set(names)];
}
