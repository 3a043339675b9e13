/** The response headers that describe decisions. The gateway and the middleware share them. */
import type { Decision, HeaderStyle, LimitStatus } from "../types.ts";

/** What a script on another origin must be allowed to read. */
export const LIMIT_HEADERS =
  "Retry-After, RateLimit, RateLimit-Policy, X-RateLimit-Limit, X-RateLimit-Remaining, X-RateLimit-Reset";

/** The largest integer that a structured field may hold. */
const LARGEST = 999_999_999_999_999;

export function seconds(ms: number): number {
  return Math.ceil(ms / 1000);
}

/** Plain data, which is cheaper to give to a new Response than to add to one. */
export type Fields = Record<string, string>;

export function limitHeaders(
  decisions: readonly Decision[],
  styles: readonly HeaderStyle[],
  nowMs: number,
): Fields {
  const fields: Fields = {};
  const counted = decisions.filter(({ limits }) => limits.length > 0);
  if (counted.length === 0) return fields;
  const tightest = counted.reduce((best, next) =>
    !next.allowed || next.remaining < best.remaining ? next : best,
  );
  const [limit, remaining] = [whole(tightest.limit), whole(tightest.remaining)];
  const resetMs = tightest.retryAfterMs || tightest.resetAfterMs;
  const list = (item: (status: LimitStatus, decision: Decision) => string): string =>
    counted.map((decision) => decision.limits.map((status) => item(status, decision)).join(", ")).join(", ");

  if (styles.includes("ietf")) {
    fields["ratelimit-policy"] = list(policyItem);
    fields.ratelimit = list(stateItem);
  } else if (styles.includes("draft7")) {
    fields["ratelimit-policy"] = list((status) => whole(status.limit) + windowOf(status));
    fields.ratelimit = `limit=${limit}, remaining=${remaining}, reset=${seconds(resetMs)}`;
  }
  if (styles.includes("legacy")) {
    fields["x-ratelimit-limit"] = limit;
    fields["x-ratelimit-remaining"] = remaining;
    fields["x-ratelimit-reset"] = whole(seconds(nowMs + resetMs));
  }
  return fields;
}

/** Adds to what the origin said, and never replaces a tighter figure with a looser one. */
export function addLimitHeaders(headers: Headers, ours: Fields): void {
  const isTighter = (name: string, remaining: RegExp): boolean =>
    headers.has(name) && leastIn(headers.get(name), remaining) < leastIn(ours[name], remaining);
  const joins = [ours.ratelimit, headers.get("ratelimit")].every((field) => field?.startsWith('"'));
  const keepsLegacy = isTighter("x-ratelimit-remaining", /^(\d+)$/g);
  const keepsStandard = isTighter("ratelimit", /\b(?:r|remaining)=(\d+)/g);
  for (const [name, value] of Object.entries(ours)) {
    const isLegacy = name.startsWith("x-");
    if (joins && !isLegacy) headers.append(name, value);
    else if (!(isLegacy ? keepsLegacy : keepsStandard)) headers.set(name, value);
  }
}

function leastIn(field: string | null | undefined, figure: RegExp): number {
  return Math.min(...[...(field?.matchAll(figure) ?? [])].map(([, digits]) => Number(digits)));
}

function policyItem(status: LimitStatus): string {
  const unit =
    status.periodMs === undefined ? ';qu="concurrent-requests"' : status.unit ? ';qu="content-bytes"' : "";
  return `"${status.name}";q=${whole(status.limit)}${unit}${windowOf(status)}`;
}

// Retry-After must not point earlier than `t`, so a limit that refused gives the wait, not the time until it is whole.
function stateItem(
  { name, remaining, resetAfterMs, exceeded }: LimitStatus,
  { retryAfterMs }: Decision,
): string {
  return `"${name}";r=${whole(remaining)};t=${whole(seconds((exceeded && retryAfterMs) || resetAfterMs))}`;
}

/** The field takes whole seconds only, and a rounded window would misstate the rate. */
function windowOf({ periodMs }: LimitStatus): string {
  return periodMs !== undefined && periodMs % 1000 === 0 ? `;w=${periodMs / 1000}` : "";
}

function whole(figure: number): string {
  return String(Math.min(figure, LARGEST));
}
