/** Answers CORS preflights and adds CORS headers, so that browser scripts can read Weir's responses. */
import type { Config } from "../config/model.ts";
import { LIMIT_HEADERS } from "../http/limit-headers.ts";

type Cors = NonNullable<Config["cors"]>;

const EXPOSED_HEADERS = `${LIMIT_HEADERS}, Weir-Request-Id`;
const SUBDOMAINS = /^[a-z\d_-]+(\.[a-z\d_-]+)*$/;
const PREFLIGHT_CACHE_SECONDS = "600";

/** The answer to a preflight, or undefined for any other request. */
export function preflight(cors: Cors, request: Request): Response | undefined {
  const method = request.method === "OPTIONS" && request.headers.get("access-control-request-method");
  if (!method || !request.headers.has("origin")) return undefined;
  const headers = new Headers({ vary: "Access-Control-Request-Method, Access-Control-Request-Headers" });
  if (allowOrigin(cors, request, headers)) {
    const wanted = request.headers.get("access-control-request-headers");
    if (wanted) headers.set("access-control-allow-headers", wanted);
    headers.set("access-control-allow-methods", method);
    headers.set("access-control-max-age", PREFLIGHT_CACHE_SECONDS);
  }
  return new Response(null, { status: 204, headers });
}

/** Lets a permitted origin's scripts read the response, its limit headers, its request id and `expose_headers`. */
export function addCorsHeaders(cors: Cors, request: Request, headers: Headers): void {
  if (allowOrigin(cors, request, headers))
    headers.append(
      "access-control-expose-headers",
      [EXPOSED_HEADERS, ...(cors.expose_headers ?? [])].join(", "),
    );
}

/** Sets the headers that permit the request's origin. Returns false if the config does not permit it. */
function allowOrigin({ origins, credentials }: Cors, request: Request, headers: Headers): boolean {
  const origin = request.headers.get("origin") ?? "";
  const allowed = origins.includes("*") ? "*" : origins.some((entry) => permits(entry, origin)) && origin;
  if (allowed !== "*") headers.append("vary", "Origin");
  if (!allowed) return false;
  headers.set("access-control-allow-origin", allowed);
  if (credentials) headers.set("access-control-allow-credentials", "true");
  return true;
}

/** A `*` in an entry stands for one or more labels of the host. The scheme and port must be as written. */
function permits(entry: string, origin: string): boolean {
  if (!entry.includes("*")) return entry === origin;
  const [scheme = "", domain = ""] = entry.split("*");
  return (
    origin.startsWith(scheme) &&
    origin.endsWith(domain) &&
    SUBDOMAINS.test(origin.slice(scheme.length, -domain.length))
  );
}
