/** From the address that a client asked for to the upstream's, and back. */
import { prefixLength, readingsOf } from "../config/path.ts";
import { HttpError } from "../http/problem.ts";
import { pathOf, type Routing, targetOf } from "../policy/routing.ts";

export interface UpstreamAddress {
  /** The scheme and host that the client used. */
  readonly publicOrigin: string;
  /** What `strip_prefix` took off, as the client spelled it. */
  readonly prefix: string;
  /** The upstream's origin and base path. */
  readonly base: string;
  readonly url: string;
}

/** Throws a 400 for a path that the upstream could read as lying outside the part of it that the route stands for. */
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
  // Joined as text: resolved as a reference, a path such as //other.example would name a host.
  return {
    publicOrigin,
    prefix,
    base,
    url: base + (rest.startsWith("/") || hasPath(base) ? rest : `/${rest}`),
  };
}

/** A `Location` as the client must follow it. One to another host, or outside the base path, stays as it is. */
export function throughGateway(
  location: string,
  { publicOrigin, prefix, base, url }: UpstreamAddress,
): string {
  const [to, from] = [URL.parse(location, url), new URL(base)];
  const basePath = from.pathname.replace(/\/$/, "");
  const isAbsolute = /^([a-z][a-z\d+.-]*:|\/\/)/i.test(location);
  if (!to || !`${to.pathname}/`.startsWith(`${basePath}/`) || !(isAbsolute || prefix || basePath))
    return location;
  // An upstream behind its own proxy may say http for https. The reverse is a real move, and would loop.
  const isUpstream = to.host === from.host && (to.protocol === from.protocol || to.protocol === "http:");
  // One that heeds X-Forwarded-Host names the gateway, but with its own path, unless it was told of the prefix too.
  const hasOwnPath = basePath !== "" || !`${to.pathname}/`.startsWith(`${prefix}/`);
  if (!isUpstream && !(to.origin === publicOrigin && hasOwnPath)) return location;
  const path = prefix + to.pathname.slice(basePath.length) || "/";
  return (isAbsolute || path.startsWith("//") ? publicOrigin : "") + path + to.search + to.hash;
}

function hasPath(base: string): boolean {
  return base.includes("/", base.indexOf("//") + 2);
}
