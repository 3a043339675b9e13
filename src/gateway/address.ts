/** Maps the URL that a client requested to the upstream's URL, and maps the upstream's redirects and links back. */
import { prefixLength, readingsOf } from "../config/path.ts";
import { HttpError } from "../http/problem.ts";
import { pathOf, type Routing, targetOf } from "../policy/routing.ts";

/** A quoted parameter is matched too, so that angle brackets inside it are not taken for a target. */
const QUOTED_OR_TARGET = /"(?:[^"\\]|\\.)*"?|<([^<>]*)>/g;

export interface UpstreamAddress {
  /** The scheme and host that the client used. */
  readonly publicOrigin: string;
  /** What `strip_prefix` took off, as the client spelled it. */
  readonly prefix: string;
  /** The upstream's origin and base path. */
  readonly base: string;
  readonly url: string;
}

/** Builds the upstream's URL. Throws a 400 if `..` in the path could lead outside the route's part of the upstream. */
export function addressOf({ url, route: { upstream, stripPrefix } }: Routing): UpstreamAddress {
  const target = targetOf(url);
  const publicOrigin = url.slice(0, -target.length);
  const base = upstream.kind === "url" ? upstream.base : publicOrigin;
  if (!stripPrefix && !hasPath(base)) return { publicOrigin, prefix: "", base, url: base + target };
  const path = pathOf(target);
  const prefix = path.slice(0, prefixLength(path, stripPrefix));
  if ((prefix || hasPath(base)) && readingsOf(path.slice(prefix.length)).some(({ hasClimbed }) => hasClimbed))
    throw new HttpError(400, "The path leads outside this API.");
  const rest = target.slice(prefix.length);
  // The URL is joined as text. `new URL(rest, base)` would read a path such as //other.example as a host.
  return {
    publicOrigin,
    prefix,
    base,
    url: base + (rest.startsWith("/") || hasPath(base) ? rest : `/${rest}`),
  };
}

/**
 * Rewrites an upstream's `Location` so that the client follows it through the gateway. A location on another host, or
 * outside the base path, is returned unchanged.
 */
export function throughGateway(
  location: string,
  { publicOrigin, prefix, base, url }: UpstreamAddress,
): string {
  const to = URL.parse(location, url);
  const from = new URL(base);
  const basePath = from.pathname.replace(/\/$/, "");
  const isAbsolute = /^([a-z][a-z\d+.-]*:|\/\/)/i.test(location);
  if (!to || !`${to.pathname}/`.startsWith(`${basePath}/`) || !(isAbsolute || prefix || basePath))
    return location;
  // An upstream behind its own proxy may write http for https, so that still counts as the upstream. A redirect from
  // http to https is a real move, and rewriting it would make a loop.
  const isUpstream = to.host === from.host && (to.protocol === from.protocol || to.protocol === "http:");
  // An upstream that uses X-Forwarded-Host names the gateway's host. The path is still the upstream's own, unless the
  // upstream has also been configured with the prefix.
  const hasOwnPath = basePath !== "" || !`${to.pathname}/`.startsWith(`${prefix}/`);
  if (!isUpstream && !(to.origin === publicOrigin && hasOwnPath)) return location;
  const path = prefix + to.pathname.slice(basePath.length) || "/";
  return (isAbsolute || path.startsWith("//") ? publicOrigin : "") + path + to.search + to.hash;
}

/** Rewrites each target in a `Link` header as `throughGateway` does. The links' parameters stay as they are. */
export function linksThroughGateway(links: string, address: UpstreamAddress): string {
  return links.replace(QUOTED_OR_TARGET, (found, target: string | undefined) =>
    target ? `<${throughGateway(target, address)}>` : found,
  );
}

function hasPath(base: string): boolean {
  return base.includes("/", base.indexOf("//") + 2);
}
