/** From a config's well-formed fields to its model, with the checks that span fields. */
import { buildApiKeys } from "./api-keys.ts";
import { buildLlm } from "./llm.ts";
import type { Config, Policy } from "./model.ts";
import { moneyRatesIn } from "./money-rates.ts";
import { buildPolicy } from "./policy.ts";
import { type Report, under } from "./problems.ts";
import { buildRoute } from "./route.ts";
import type { ConfigFields } from "./schema.ts";
import { buildHeaders, buildUpstream } from "./upstream.ts";

/** `written` holds the same fields as `given`, before any value was converted. */
export function buildConfig(given: ConfigFields, written: unknown, report: Report): Config {
  const policies = buildPolicies(given, report);

  const { headers = ["ietf", "legacy"], ip_header: ipHeader = "cf-connecting-ip" } = given;
  if (headers.includes("ietf") && headers.includes("draft7")) {
    report(["headers"], "ietf and draft7 write the same RateLimit field in different ways; choose one");
  }
  if (ipHeader.startsWith("$")) report(["ip_header"], "must be a header name");

  const defaults = {
    fields: given,
    policies,
    upstream: buildUpstream(given.upstream ?? "echo", under(report, "upstream")),
    upstreamHeaders: buildHeaders(given.upstream_headers ?? {}, given, under(report, "upstream_headers")),
  };
  const routes = (given.routes ?? []).map((route, index) =>
    buildRoute(route, defaults, under(report, "routes", index)),
  );
  const defaultRoute = { ...buildRoute({}, defaults, report), label: "(no route)" };
  return {
    policies,
    routes,
    defaultRoute,
    moneyRates: new Map(
      [...policies.keys()].map((name) => [
        name,
        moneyRatesIn(name, name === "default" ? written : Object(written).policies[name]),
      ]),
    ),
    headers,
    cors: given.cors && buildCors(given.cors, under(report, "cors")),
    ipHeader,
    log: given.log ?? "refusals",
    webhook: given.webhook,
    llm: buildLlm(given.llm),
    jwt: given.jwt && checkJwt(given.jwt, under(report, "jwt")),
    apiKeys: buildApiKeys(given, [...policies.values()], [defaultRoute, ...routes], report),
  };
}

/** Builds a policy that `class_from` names before the policy that names it. The result is in the config's order. */
function buildPolicies(given: ConfigFields, report: Report): Map<string, Policy> {
  const named = new Map(Object.entries(given.policies ?? {}));
  for (const name of ["default", "none"])
    if (named.has(name))
      report(
        ["policies", name],
        "is a reserved name (default means the top level, and none means no policy); choose another",
      );
  // A policy's entry is undefined while it is being built.
  const built = new Map<string, Policy | undefined>();
  const find = (name: string): Policy | undefined => {
    if (built.has(name)) return built.get(name);
    built.set(name, undefined);
    const fields = name === "default" ? undefined : named.get(name);
    const policy = fields
      ? buildPolicy(name, { ...fields, webhook: given.webhook }, given, find, under(report, "policies", name))
      : buildPolicy(name, given, given, find, report);
    built.set(name, policy);
    return policy;
  };
  return new Map(["default", ...named.keys()].map((name) => [name, find(name) as Policy]));
}

function buildCors(cors: NonNullable<Config["cors"]>, report: Report): Config["cors"] {
  if (cors.credentials && cors.origins.includes("*"))
    report(["credentials"], "cannot be true when origins has *; list the origins instead");
  const origins = cors.origins.map((written, index) => {
    const origin = written.toLowerCase().replace(/\/$/, "");
    if (origin === "*") return origin;
    if (!/^[a-z][a-z\d+.-]*:\/\/(\*\.)?[^/*\s]+$/.test(origin)) {
      report(
        ["origins", index],
        "must be * or an origin, such as https://app.example.com or https://*.example.com",
      );
    } else if (origin.includes("*") && !/\*\.(localhost|[\w-]+(\.[\w-]+)+)(:\d+)?$/.test(origin)) {
      report(["origins", index], "must have a whole domain after the *, as in https://*.example.com");
    }
    return origin;
  });
  return { ...cors, origins };
}

function checkJwt(jwt: NonNullable<Config["jwt"]>, report: Report): Config["jwt"] {
  const { secret, jwks_url: jwksUrl, algorithms } = jwt;
  if (!secret === !jwksUrl) report([], "needs either secret or jwks_url");
  else if (algorithms.length === 0 || algorithms.some((name) => name.startsWith("HS") !== Boolean(secret))) {
    report(["algorithms"], "must be HS256, HS384 or HS512 with a secret, and others with jwks_url");
  }
  if (jwksUrl && !/^(https:|http:\/\/(localhost|127\.0\.0\.1|\[::1\])[:/])/.test(jwksUrl)) {
    report(["jwks_url"], "must be an https URL");
  }
  return jwt;
}
