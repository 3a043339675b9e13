import ipaddr from "ipaddr.js";
import { httpUrl } from "../address.ts";
import type { Route } from "../model.ts";
import { normalPath } from "../path.ts";
import { type Path, quote } from "../problems.ts";
import type { ConfigFields } from "../schema.ts";
import { didYouMean } from "../validation.ts";
import type { WarningCheck } from "./check.ts";

const METHODS = [
  ...[
    "GET",
    "HEAD",
    "POST",
    "PUT",
    "PATCH",
    "DELETE",
    "OPTIONS",
    "TRACE",
    "CONNECT",
    "QUERY",
    "PURGE",
    "SEARCH",
  ],
  ...["PROPFIND", "PROPPATCH", "MKCOL", "COPY", "MOVE", "LOCK", "UNLOCK", "REPORT"],
];

export const hiddenRoute: WarningCheck = ({ config: { routes }, given }, warn) => {
  for (const [index, route] of routes.entries()) {
    const paths = pathsLike(given.routes?.[index]?.path ?? "/*");
    const earlier = routes.slice(0, index).find((other) => covers(other, route, paths));
    if (earlier)
      warn(
        ["routes", index],
        `is never used, because ${quote(earlier.label)} matches first; move it above that route`,
      );
  }
};

export const idleOverlap: WarningCheck = ({ config: { routes } }, warn) => {
  for (const [index, { overlaps, methods, policies }] of routes.entries()) {
    if (!overlaps) continue;
    const path = ["routes", index, "overlap"];
    if (methods && !methods.has("HEAD"))
      warn(path, "has no effect, because it applies only to GET and HEAD; remove it");
    else if (policies.every(({ guard }) => guard))
      warn(path, "has no effect, because the route has no policy other than guards; remove it");
  }
};

export const unknownMethod: WarningCheck = ({ config: { routes } }, warn) => {
  for (const [index, { methods = [] }] of routes.entries()) {
    for (const method of methods) {
      if (METHODS.includes(method)) continue;
      const hint = didYouMean(
        method,
        METHODS.map((known) => known.toLowerCase()),
      );
      warn(
        ["routes", index, "methods"],
        `${quote(method)} is not a usual method${hint || "; leave methods out to match every one"}`,
      );
    }
  }
};

/** A route with no policy does not inherit `upstream_headers`, so an upstream that demands the secret refuses it. */
export const withheldSecret: WarningCheck = ({ config: { defaultRoute }, given }, warn) => {
  const [header] =
    [...defaultRoute.upstreamHeaders].find(([, template]) =>
      template.some(({ kind }) => kind === "secret"),
    ) ?? [];
  if (!header) return;
  for (const [index, route] of (given.routes ?? []).entries()) {
    if (route.policy?.[0] !== "none" || route.respond || route.upstream || route.upstream_headers) continue;
    warn(
      ["routes", index, "policy"],
      `is none, so the upstream does not get the secret header ${quote(header)}; repeat it in this route's upstream_headers, or write upstream_headers: {} if it is not needed`,
    );
  }
};

export const addressAsHost: WarningCheck = ({ given }, warn) => {
  const urls = upstreamsOf(given);
  urls.push([["jwt", "jwks_url"], given.jwt?.jwks_url]);
  if (!given.webhook?.service) urls.push([["webhook", "url"], given.webhook?.url]);
  for (const [path, url] of urls) {
    const host = httpUrl(url ?? "")?.hostname.replace(/^\[|\]$/g, "");
    if (host && ipaddr.isValid(host))
      warn(path, "is an IP address, which a deployed Worker cannot fetch; use a host name");
  }
};

/** ORIGIN, all in capitals, is a likely name for a binding. */
export const capitalisedUpstream: WarningCheck = ({ given }, warn) => {
  for (const [path, upstream] of upstreamsOf(given)) {
    if (upstream === "Echo" || upstream === "Origin")
      warn(path, `names a service binding; did you mean ${quote(upstream.toLowerCase())}?`);
  }
};

function upstreamsOf({ upstream, routes = [] }: ConfigFields): [Path, string | undefined][] {
  return [
    [["upstream"], upstream],
    ...routes.map((route, index): [Path, string | undefined] => [
      ["routes", index, "upstream"],
      route.upstream,
    ]),
  ];
}

/** Paths that stand for all that a pattern matches: each open place holds what no pattern spells out. */
function pathsLike(pattern: string): string[] {
  const normal = normalPath(pattern);
  const filled = normal.replace(/(?<=\/):\w+|\*/g, "\0");
  if (!normal.endsWith("*")) return [filled];
  return [filled, `${filled}/\0`, filled.replace(/\/?\0$/, "") || "/"];
}

function covers({ path, host, methods }: Route, later: Route, paths: readonly string[]): boolean {
  return (
    (!host || host === later.host || (host.startsWith("*.") && !!later.host?.endsWith(host.slice(1)))) &&
    (!methods || (!!later.methods && [...later.methods].every((method) => methods.has(method)))) &&
    paths.every((each) => path.test(each))
  );
}
