/** Says which requests may go to the upstream while their limits are being checked. */
import type { Routing } from "./routing.ts";

/** True if `overlap` applies to a request. Its keys' recent history may still have it checked first. */
export function mayOverlap(
  { route, routePolicies }: Pick<Routing, "route" | "routePolicies">,
  { method, headers }: Pick<Request, "method" | "headers">,
): boolean {
  return (
    route.overlaps &&
    (method === "GET" || method === "HEAD") &&
    !headers.has("upgrade") &&
    // The echo's reply holds the decision.
    route.upstream.kind !== "echo" &&
    routePolicies.some(({ policy }) => !policy.guard) &&
    // An ambiguous path brings in the policies of other routes, which may need the decision first.
    routePolicies.every((each) => each.route === route && !each.isContested)
  );
}
