/** Finds what would keep a route with `overlap` from calling its upstream before the decision is known. */
import { isSlots } from "../algorithms/algorithm.ts";
import type { Route, Rule } from "./model.ts";
import type { Report } from "./problems.ts";
import { countsTokens } from "./strategy.ts";

/** Any class or override may be the one that a request meets, so every rule counts. */
export function checkOverlap(route: Route, report: Report): void {
  const reject = (obstacle: string): void =>
    report(
      [],
      `cannot be used with ${obstacle}, because the decision must then come before the upstream call`,
    );
  if (route.classes) reject("classes on the route");
  for (const [name, template] of route.upstreamHeaders)
    if (template.some(({ kind }) => kind === "class")) reject(`\${class} in the upstream header ${name}`);
  for (const { name, rules } of route.policies)
    for (const obstacle of new Set(rules.flatMap((rule) => obstaclesIn(rule, route))))
      reject(`${obstacle} in the policy ${name}`);
}

function obstaclesIn({ plan: { limits }, strategies, maxDelayMs, models }: Rule, { costs }: Route): string[] {
  const isLeaky = limits.some(({ algorithm }) => algorithm === "leaky_bucket");
  // A limit that the route gives a flat price does not meter the call.
  const isMetered = limits.some(({ name }, at) => countsTokens(strategies[at]) && !costs.has(name));
  return [
    limits.some(isSlots) && "a concurrency limit",
    maxDelayMs > 0 && (isLeaky ? "a leaky_bucket" : "throttle_behavior: delay"),
    models !== undefined && "models",
    isMetered && "a limit on tokens or spend",
  ].filter((obstacle) => obstacle !== false);
}
