/** Finds the route that a request matches, and the policies that it must pass. */
import { byCheckOrder } from "../config/api-keys.ts";
import type { Config, Policy, Route } from "../config/model.ts";
import { normalPath, readingsOf } from "../config/path.ts";
import { isAnsweredByWeir } from "../config/route.ts";
import { hostOf } from "./request-values.ts";

export const OWN_PREFIX = "/_weir";
/**
 * Matches dot segments, backslashes and white space, which `fetch` would rewrite. Cloudflare resolves them before a
 * Worker runs, but a request from a bare socket can still have them.
 */
const CHANGED_BY_FETCH = /\/\.|%2e|[\\\s]/i;
const QUERY_OR_FRAGMENT = /[?#].*/s;

/** One policy that a request must pass, with the route that called for it. */
export interface RoutePolicy {
  readonly policy: Policy;
  readonly route: Route;
  readonly params: Readonly<Record<string, string>> | undefined;
  /** The classes of this policy that may use the route. Undefined if any may. */
  readonly classes?: readonly string[] | undefined;
  /** True if another interpretation of the path reaches this policy through a different route. */
  readonly isContested?: boolean;
}

export interface Routing {
  /** The URL as `fetch` would send it. It is not parsed, because most requests need only its path. */
  readonly url: string;
  readonly route: Route;
  readonly params: RoutePolicy["params"];
  readonly path: string;
  /** The policies, in the order in which they are checked. */
  readonly routePolicies: readonly RoutePolicy[];
}

/**
 * Finds a request's route. Origins disagree on what a path such as `/search/..%2Fstatus` means. If its possible
 * readings match different routes, the policies of all those routes apply, so that no spelling bypasses a limit. A
 * request that Weir answers by itself reaches no origin, so only its own route applies. If any reading
 * matches a route with `respond: not_found`, the request gets that route.
 */
export function routeOf(config: Config, method: string, sentUrl: string): Routing {
  const url = CHANGED_BY_FETCH.test(sentUrl) ? new URL(sentUrl).href : sentUrl;
  const sent = pathOf(targetOf(url));
  const normal = normalPath(sent);
  const readings = readingsOf(sent);
  const [{ path }] = readings;
  const { route, params, routePolicies } = firstMatch(config, method, url, normal);
  const isUnambiguous = isAnsweredByWeir(route) || readings.every((reading) => reading.path === normal);
  if (isUnambiguous) return { url, route, params, path, routePolicies };

  const paths = [...new Set(readings.map((reading) => reading.path))];
  const matches = paths.map((each) => firstMatch(config, method, url, each));
  const closed = matches.find((match) => match.route.upstream.kind === "not_found");
  if (closed) return { url, path, ...closed };
  const others = matches.flatMap((match) => match.routePolicies);
  return { url, route, params, path, routePolicies: mergePolicies(routePolicies, others) };
}

/**
 * Merges route policies so that each policy and key is checked once, at the highest cost that any of the routes
 * states. Guards are sorted first.
 */
function mergePolicies(routePolicies: readonly RoutePolicy[], others: readonly RoutePolicy[]): RoutePolicy[] {
  const all = [...routePolicies];
  for (const routePolicy of others) {
    const existing = all.find((each) => each.policy === routePolicy.policy && !hasOwnKey(routePolicy, each));
    if (!existing) all.push(routePolicy);
    else if (routePolicy.route !== existing.route) {
      const { route } = priceOf(routePolicy.route) > priceOf(existing.route) ? routePolicy : existing;
      const classes =
        existing.classes?.filter((name) => routePolicy.classes?.includes(name) !== false) ??
        routePolicy.classes;
      all[all.indexOf(existing)] = { ...existing, route, classes, isContested: true };
    }
  }
  return all.sort((a, b) => byCheckOrder(a.policy, b.policy));
}

/**
 * True if a route policy counts by a different key from `existing`: it has every path parameter that the policy
 * counts by, and at least one of them differs.
 */
function hasOwnKey({ policy, params }: RoutePolicy, existing: RoutePolicy): boolean {
  const names = policy.keyParts.flatMap(({ source, field }) => (source === "$param" ? field : []));
  return (
    names.every((name) => params?.[name]) && names.some((name) => params?.[name] !== existing.params?.[name])
  );
}

function priceOf({ cost, costs }: Route): number {
  return [...costs.values()].reduce((sum, each) => sum + each, cost);
}

/** True for every spelling of a path under OWN_PREFIX, none of which is ever proxied. */
export function isOwnPath(path: string): boolean {
  return /^\/_weir(\/|$)/i.test(path);
}

/** Returns the URL from its path onwards, including the query. */
export function targetOf(url: string): string {
  return url.slice(url.indexOf("/", url.indexOf("//") + 2));
}

export function pathOf(target: string): string {
  return target.replace(QUERY_OR_FRAGMENT, "");
}

function firstMatch(
  { routes, defaultRoute }: Config,
  method: string,
  url: string,
  path: string,
): Pick<Routing, "route" | "params" | "routePolicies"> {
  const route =
    routes.find(
      (route) =>
        route.methods?.has(method) !== false &&
        (!route.host || isHost(route.host, url)) &&
        route.path.test(path),
    ) ?? defaultRoute;
  const params = route.path.exec(path)?.groups;
  const routePolicies = route.policies.map((policy) => {
    const classes = route.classes?.policy === policy ? route.classes.names : undefined;
    return { policy, route, params, classes };
  });
  return { route, params, routePolicies };
}

function isHost(pattern: string, url: string): boolean {
  return pattern.startsWith("*.") ? hostOf(url).endsWith(pattern.slice(1)) : hostOf(url) === pattern;
}
