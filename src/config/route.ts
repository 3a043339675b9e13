import { byCheckOrder } from "./api-keys.ts";
import type { Policy, Route } from "./model.ts";
import { checkOverlap } from "./overlap.ts";
import { normalPath } from "./path.ts";
import { quote, type Report, under } from "./problems.ts";
import type { ConfigFields, RouteFields } from "./schema.ts";
import { buildHeaders, buildUpstream } from "./upstream.ts";
import { didYouMean } from "./validation.ts";

/** What a route takes from the top level. */
interface Defaults extends Pick<Route, "upstream" | "upstreamHeaders"> {
  readonly fields: ConfigFields;
  readonly policies: ReadonlyMap<string, Policy>;
}

/** All that a route can say which Weir answers by itself. */
const RESPONDING_FIELDS = ["path", "host", "methods", "policy", "respond"];

export function buildRoute(given: RouteFields, defaults: Defaults, report: Report): Route {
  const { path = "/*", host, costs = {} } = given;
  const methods = given.methods?.map((method) => method.toUpperCase());
  const usualPolicy = given.respond === "not_found" ? "none" : "default";
  const policies = namedPolicies(given.policy ?? [usualPolicy], defaults.policies, under(report, "policy"));
  if (methods?.length === 0) report(["methods"], "must not be empty; leave it out to match every method");
  for (const name of Object.keys(costs)) {
    if (!policies.some(({ limitNames }) => limitNames.has(name)))
      report(["costs", name], "is not a name under limits in any of this route's policies");
  }
  // A secret for one upstream must not reach another, or be lent to callers whom nothing limits.
  const inheritsHeaders = given.upstream === undefined && !given.respond && policies.length > 0;
  const ownHeaders = buildHeaders(
    given.upstream_headers ?? {},
    defaults.fields,
    under(report, "upstream_headers"),
  );
  const stripPrefix = normalPath(given.strip_prefix ?? "/")
    .toLowerCase()
    .replace(/\/$/, "");
  const [fixed = ""] = `${normalPath(path).toLowerCase()}/`.split(/[*:]/);
  if (!fixed.startsWith(`${stripPrefix}/`) && !`${stripPrefix}/`.startsWith(fixed))
    report(["strip_prefix"], "does not match the start of this route's path");
  const route: Route = {
    label: [methods?.join(","), (host ?? "") + path].filter(Boolean).join(" "),
    path: pathPattern(path, under(report, "path")),
    host: host?.toLowerCase().replace(/\.$/, ""),
    // Most servers answer HEAD by running the handler for GET.
    methods: methods && new Set(methods.includes("GET") ? [...methods, "HEAD"] : methods),
    policies: policies.toSorted(byCheckOrder),
    classes: given.classes && allowedClasses(given.classes, policies, under(report, "classes")),
    upstream: upstreamOf(given, policies, report) ?? defaults.upstream,
    upstreamHeaders: new Map([...(inheritsHeaders ? defaults.upstreamHeaders : []), ...ownHeaders]),
    upstreamTimeoutMs: (given.upstream_timeout ?? defaults.fields.upstream_timeout)?.ms,
    upstreamCache: given.upstream_cache ?? false,
    overlaps: given.overlap ?? false,
    stripPrefix,
    cost: given.respond ? 0 : (given.cost ?? 1),
    costs: new Map(Object.entries(costs)),
    asksForUsage: given.ask_for_usage ?? true,
    freeStatuses: new Set(given.free_statuses),
    breaker: given.circuit_breaker && buildBreaker(given.circuit_breaker, under(report, "circuit_breaker")),
  };
  if (route.overlaps && !given.respond) checkOverlap(route, under(report, "overlap"));
  return route;
}

/** True for a route with `respond`, which forwards nothing. */
export function isAnsweredByWeir({ upstream }: Pick<Route, "upstream">): boolean {
  return upstream.kind === "usage" || upstream.kind === "not_found";
}

function upstreamOf(
  given: RouteFields,
  policies: readonly Policy[],
  report: Report,
): Route["upstream"] | undefined {
  const { upstream, respond } = given;
  if (!respond)
    return upstream === undefined ? undefined : buildUpstream(upstream, under(report, "upstream"));
  for (const [field, value] of Object.entries(given))
    if (value !== undefined && !RESPONDING_FIELDS.includes(field))
      report([field], "cannot be used with respond, which neither forwards nor charges a request; remove it");
  if (respond === "not_found") return { kind: respond };
  const policy = policies.find(({ hasHistory }) => hasHistory);
  if (!policy) report(["respond"], "needs a limit with history: true in one of the route's policies");
  return policy && { kind: "usage", policy };
}

/** The class that counts is that of the first policy with classes, as for the class in an upstream header. */
function allowedClasses(
  names: readonly string[],
  policies: readonly Policy[],
  report: Report,
): Route["classes"] {
  const policy = policies.toSorted(byCheckOrder).find(({ classes }) => classes.size > 0);
  if (names.length === 0) report([], "must not be empty; leave it out to allow every class");
  if (!policy) return void report([], "needs a policy with classes on this route");
  for (const name of names)
    if (!policy.classes.has(name))
      report(
        [],
        `${quote(name)} is not a class of the policy ${policy.name}${didYouMean(name, policy.classes.keys())}`,
      );
  return { policy, names: [...new Set(names)] };
}

function buildBreaker(given: NonNullable<RouteFields["circuit_breaker"]>, report: Report): Route["breaker"] {
  const { failures, failure_percent: failurePercent, window } = given;
  if (failures && failurePercent) report(["failure_percent"], "cannot be used with failures; choose one");
  if (window && !failurePercent) report(["window"], "needs failure_percent");
  return { failures, failurePercent, window, openMs: given.open_for?.ms };
}

function namedPolicies(
  names: readonly string[],
  known: ReadonlyMap<string, Policy>,
  report: Report,
): Policy[] {
  if (names.length === 1 && names[0] === "none") return [];
  if (names.length === 0) report([], "must not be empty; write none for no limit");
  return names.flatMap((name, index) => {
    if (names.indexOf(name) < index) report([], `${quote(name)} is given twice`);
    if (!known.has(name)) report([], `${quote(name)} is not a policy${didYouMean(name, known.keys())}`);
    return known.get(name) ?? [];
  });
}

/** A final `*` matches the rest of the path; any other stays within its segment. */
function pathPattern(path: string, report: Report): RegExp {
  if (/[?#]/.test(path)) report([], "must be a path alone, with no query or fragment");
  if (/\/\{\w+\}(\/|$)/.test(path)) report([], "must write a parameter as :name, not {name}");
  const segments = normalPath(path).split("/").filter(Boolean);
  const names = new Set<string>();
  const source = segments.map((segment, index) => {
    const isLast = index === segments.length - 1;
    if (segment === "*" && isLast) return "(?:/.*)?";
    if (!segment.startsWith(":")) {
      const literals = segment
        .split("*")
        .map((literal) => literal.replace(/[^\w]/g, (char) => (char < "\x80" ? `\\${char}` : char)));
      return `/${literals.join("[^/]*")}${isLast && segment.endsWith("*") ? "(?:/.*)?" : ""}`;
    }
    const name = segment.slice(1);
    if (/^[A-Za-z_]\w*$/.test(name) && !names.has(name)) {
      names.add(name);
      return `/(?<${name}>[^/]+)`;
    }
    report([], `${quote(segment)} must be a parameter name of letters, digits and underscores, used once`);
    return "";
  });
  return new RegExp(`^${source.join("") || "/"}$`, "is");
}
