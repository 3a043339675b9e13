import { byCheckOrder } from "../config/api-keys.ts";
import type { Config, Policy, Route } from "../config/model.ts";
import { normalPath, readingsOf } from "../config/path.ts";
import { hostOf } from "./request-values.ts";

export const OWN_PREFIX = "/_weir";
/** Dot segments, backslashes and white space. Cloudflare resolves them before a Worker runs, but a bare socket does not. */
const CHANGED_BY_FETCH = /\/\.|%2e|[\\\s]/i;
const QUERY_OR_FRAGMENT = /[?#].*/s;

/** One policy that a request must pass, with the route that called for it. */
export interface RoutePolicy {
  readonly policy: Policy;
  readonly route: Route;
  readonly params: Readonly<Record<string, string>> | undefined;
  /** Another reading of the path meets this policy by another route. */
  readonly isContested?: boolean;
}

export interface Routing {
  /** As `fetch` would send it. It stays text because most requests need only its path. */
  readonly url: string;
  readonly route: Route;
  readonly params: RoutePolicy["params"];
  readonly path: string;
  /** In the order they are checked. */
  readonly routePolicies: readonly RoutePolicy[];
}

/**
 * Finds a request's route. Origins disagree on paths such as `/search/..%2Fstatus`, so where their
 * readings meet different routes, the policies of all apply and no spelling is a way around. A request that Weir
 * answers by itself reaches no origin.
 */
export function routeOf(config: Config, method: string, sentUrl: string): Routing {
  const url = CHANGED_BY_FETCH.test(sentUrl) ? new URL(sentUrl).href : sentUrl;
  const sent = pathOf(targetOf(url));
  const normal = normalPath(sent);
  const readings = readingsOf(sent);
  const [{ path }] = readings;
  const { route, params, routePolicies } = firstMatch(config, method, url, normal);
  const isPlain = route.upstream.kind === "usage" || readings.every((reading) => reading.path === normal);
  if (isPlain) return { url, route, params, path, routePolicies };

  const paths = [...new Set(readings.map((reading) => reading.path))];
  const others = paths.flatMap((each) => firstMatch(config, method, url, each).routePolicies);
  return { url, route, params, path, routePolicies: joined(routePolicies, others) };
}

/** One gate for each policy and key, at the highest price that any route asks, with guards first. */
function joined(routePolicies: readonly RoutePolicy[], others: readonly RoutePolicy[]): RoutePolicy[] {
  const all = [...routePolicies];
  for (const routePolicy of others) {
    const twin = all.find((each) => each.policy === routePolicy.policy && !hasOwnKey(routePolicy, each));
    if (!twin) all.push(routePolicy);
    else if (routePolicy.route !== twin.route) {
      const { route } = priceOf(routePolicy.route) > priceOf(twin.route) ? routePolicy : twin;
      all[all.indexOf(twin)] = { ...twin, route, isContested: true };
    }
  }
  return all.sort((a, b) => byCheckOrder(a.policy, b.policy));
}

/** True if a gate has every path parameter that its policy keys on, and not the same ones as its twin. */
function hasOwnKey({ policy, params }: RoutePolicy, twin: RoutePolicy): boolean {
  const names = policy.keyParts.flatMap(({ source, field }) => (source === "$param" ? field : []));
  return (
    names.every((name) => params?.[name]) && names.some((name) => params?.[name] !== twin.params?.[name])
  );
}

function priceOf({ cost, costs }: Route): number {
  return [...costs.values()].reduce((sum, each) => sum + each, cost);
}

/** True for every spelling of a path under OWN_PREFIX, none of which is ever proxied. */
export function isOwnPath(path: string): boolean {
  return /^\/_weir(\/|$)/i.test(path);
}

/** The path and all that follows it. */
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
  return { route, params, routePolicies: route.policies.map((policy) => ({ policy, route, params })) };
}

function isHost(pattern: string, url: string): boolean {
  return pattern.startsWith("*.") ? hostOf(url).endsWith(pattern.slice(1)) : hostOf(url) === pattern;
}
