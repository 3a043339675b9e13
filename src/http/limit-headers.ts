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

/** Adds to what the origin said, and never replaces a tighter figure with a looser one. */
export function addLimitHeaders(
  headers: Headers,
  decisions: readonly Decision[],
  styles: readonly HeaderStyle[],
  nowMs: number,
): void {
  const counted = decisions.filter(({ limits }) => limits.length > 0);
  if (counted.length === 0) return;
  const tightest = counted.reduce((best, next) =>
    !next.allowed || next.remaining < best.remaining ? next : best,
  );

  if (styles.includes("ietf")) {
    headers.append("ratelimit-policy", counted.flatMap(({ limits }) => limits.map(policyItem)).join(", "));
    headers.append(
      "ratelimit",
      counted.flatMap((decision) => decision.limits.map((status) => stateItem(status, decision))).join(", "),
    );
  }
  const resetMs = tightest.retryAfterMs || tightest.resetAfterMs;
  if (
    styles.includes("draft7") &&
    !isTighter(/remaining=(\d+)/.exec(headers.get("ratelimit") ?? "")?.[1], tightest)
  ) {
    const policies = counted.flatMap(({ limits }) =>
      limits.map((status) => whole(status.limit) + windowOf(status)),
    );
    headers.set("ratelimit-policy", policies.join(", "));
    headers.set(
      "ratelimit",
      `limit=${whole(tightest.limit)}, remaining=${whole(tightest.remaining)}, reset=${seconds(resetMs)}`,
    );
  }
  if (styles.includes("legacy") && !isTighter(headers.get("x-ratelimit-remaining"), tightest)) {
    headers.set("x-ratelimit-limit", whole(tightest.limit));
    headers.set("x-ratelimit-remaining", whole(tightest.remaining));
    headers.set("x-ratelimit-reset", whole(seconds(nowMs + resetMs)));
  }
}

function isTighter(theirs: string | null | undefined, ours: Decision): boolean {
  return Boolean(theirs) && Number(theirs) < ours.remaining;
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
