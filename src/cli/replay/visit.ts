/** From a log entry to the checks that the gateway would make of it. */

import { httpUrl } from "../../config/address.ts";
import { CUSTOMER_PART } from "../../config/api-keys.ts";
import type { Config, Policy, Rule } from "../../config/model.ts";
import { countsTokens } from "../../config/strategy.ts";
import { modelInPath } from "../../llm/endpoint.ts";
import { chooseOffline } from "../../policy/class-origin.ts";
import { costFor, strategiesAt } from "../../policy/costs.ts";
import { classOriginOf, identifyRequest, type RequestFacts, turnsAway } from "../../policy/request-values.ts";
import { notInPlan } from "../../policy/rights.ts";
import { isOwnPath, type RoutePolicy, routeOf } from "../../policy/routing.ts";
import { InputError, MissingKey } from "../../policy/unique-key.ts";
import type { Entry, Skip } from "./entry.ts";
import type { Gaps } from "./gaps.ts";

interface Assumptions {
  readonly host: string;
  readonly userHeader?: string | undefined;
  /** By unique key. */
  readonly classes: ReadonlyMap<string, string> | undefined;
}

export interface Stop {
  readonly policy: Policy;
  readonly key: string;
  /** `uncounted` and `rejected` are what `when_missing` can make of a request. */
  readonly charge: "uncounted" | "rejected" | { readonly rule: Rule; readonly costs: readonly number[] };
  /** The rule that applies, if its plan lacks the route or the model. */
  readonly lacksRightUnder?: Rule | undefined;
  /** The logged status is one of the route's `free_statuses`. */
  readonly isFree: boolean;
}

export interface Visit {
  readonly atMs: number;
  readonly stops: readonly Stop[];
}

export function visitOf(entry: Entry, config: Config, assumed: Assumptions, gaps: Gaps): Visit | Skip {
  const { atMs, method, target } = entry;
  const url = httpUrl(
    target.startsWith("/") ? `http://${entry.host ?? assumed.host}${target}` : target,
  )?.href;
  if (!url) return "request";
  const { path, routePolicies } = routeOf(config, method, url);
  if (isOwnPath(path)) return "own";
  if (!entry.host && target.startsWith("/")) gaps.noHost();
  // The headers that mark a preflight are not logged.
  if (config.cors && method === "OPTIONS") return { atMs, stops: [] };

  const header = (name: string): string | null => {
    const logged = entry.headers.get(name);
    if (name === config.ipHeader) gaps.address(entry, logged !== undefined);
    const standIn =
      name === config.ipHeader ? entry.ip : name === assumed.userHeader ? entry.user : undefined;
    return logged ?? standIn ?? null;
  };
  const customer = assumed.userHeader === CUSTOMER_PART ? entry.user : undefined;
  const holder = customer ? { id: "", customer, tags: {} } : undefined;
  const assignedTo = (key: string): string | undefined => {
    const assigned = assumed.classes?.get(key);
    if (assigned !== undefined) gaps.assigned();
    return assigned;
  };
  const stops = routePolicies.map((routePolicy): Stop => {
    const { policy, route, params } = routePolicy;
    const request: RequestFacts = { method, url, path, params, holder, header, country: () => entry.country };
    const isFree = route.freeStatuses.has(entry.status ?? 0);
    // The log cannot tell a 401 from a good key, and one count for all customers would be no likeness either.
    if (turnsAway(policy, holder)) {
      gaps.noApiKey(policy);
      return { policy, key: "", isFree, charge: "uncounted" };
    }
    try {
      const { key, skipped, missing } = identifyRequest(policy, request, config.ipHeader);
      gaps.keyed(policy, key, missing);
      const classOrigin = classOriginOf(policy, request, config.ipHeader);
      const choice = chooseOffline({ policy, key, skipped, classOrigin }, assignedTo);
      const { rule } = choice;
      const wanted = { classes: routePolicy.classes, models: [modelInPath(path) ?? []].flat() };
      return {
        policy,
        key,
        isFree,
        lacksRightUnder: notInPlan(policy, choice, wanted) && rule,
        charge: skipped ? "uncounted" : { rule, costs: costsOf(entry, routePolicy, rule, gaps) },
      };
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      gaps.keyed(policy, "", error instanceof MissingKey ? error.parts : []);
      return { policy, key: "", isFree, charge: "rejected" };
    }
  });
  return { atMs, stops };
}

/** A limit whose cost the log does not give is left uncharged, and the report says so. */
function costsOf({ requestBytes }: Entry, routePolicy: RoutePolicy, rule: Rule, gaps: Gaps): number[] {
  const { policy, route } = routePolicy;
  const strategies = strategiesAt(routePolicy, rule);
  return rule.plan.limits.map((limit, at) => {
    const strategy = strategies[at];
    if (limit.algorithm !== "concurrency") {
      if (strategy === "requests") return costFor(policy, limit, route);
      if (strategy === "bytes" && requestBytes !== undefined) return requestBytes;
    }
    gaps.unmeasured(
      policy,
      limit,
      limit.algorithm === "concurrency"
        ? "requests in flight"
        : countsTokens(strategy)
          ? "model tokens"
          : `request ${strategy}`,
    );
    return 0;
  });
}
