/** The response headers that describe decisions. The gateway and the middleware share them. */
import type { Decision, HeaderStyle, LimitStatus } from "../types.ts";

/** What a script on another origin must be allowed to read. */
export const LIMIT_HEADERS =
  "Retry-After, Retry-After-Ms, X-Should-Retry, RateLimit, RateLimit-Policy, X-RateLimit-Limit, X-RateLimit-Remaining, X-RateLimit-Reset";

/** The largest integer that a structured field may hold. A limit above it is `unlimited`, and is left out. */
const LARGEST = 999_999_999_999_999;

export function seconds(ms: number): number {
  return Math.ceil(ms / 1000);
}

/** Headers by name, in lower case. */
export type Fields = Record<string, string>;

export function limitHeaders(
  decisions: readonly Decision[],
  styles: readonly HeaderStyle[],
  nowMs: number,
): Fields {
  const fields: Fields = {};
  const all: Told[] = [];
  for (const decision of decisions)
    for (const status of decision.limits) if (status.limit <= LARGEST) all.push(asTold(status, decision));
  if (all.length === 0) return fields;
  // Headers with a single figure skip a concurrency limit unless it refused. Slots are few and return quickly, so a
  // client must not pace itself by them.
  const paced = all.filter(({ periodMs, exceeded }) => periodMs !== undefined || exceeded);
  const described = paced.length > 0 ? paced : all;
  const tightest = described.reduce((best, next) => (isTighter(next, best) ? next : best));
  const [limit, remaining, resetMs] = [
    integerText(tightest.limit),
    integerText(tightest.remaining),
    tightest.resetAfterMs,
  ];

  if (styles.includes("ietf")) {
    fields["ratelimit-policy"] = all.map(policyItem).join(", ");
    fields.ratelimit = all.map(stateItem).join(", ");
  } else if (styles.includes("draft7")) {
    fields["ratelimit-policy"] = described
      .map((status) => integerText(status.limit) + windowOf(status))
      .join(", ");
    fields.ratelimit = `limit=${limit}, remaining=${remaining}, reset=${seconds(resetMs)}`;
  }
  if (styles.includes("legacy")) {
    fields["x-ratelimit-limit"] = limit;
    fields["x-ratelimit-remaining"] = remaining;
    fields["x-ratelimit-reset"] = integerText(seconds(nowMs + resetMs));
  }
  return fields;
}

interface Told extends LimitStatus {
  /** Its own decision names it as the tightest, knowing what the request cost. */
  readonly leads: boolean;
  readonly policy: string;
}

/**
 * Retry-After must not be earlier than a reset. A limit that refused therefore reports the wait, not the time until it
 * is full.
 */
function asTold(status: LimitStatus, decision: Decision): Told {
  const isBarred = decision.reason === "blocked" || (decision.lockedOut && status.exceeded);
  return {
    name: status.name,
    limit: status.limit,
    periodMs: status.periodMs,
    unit: status.unit,
    exceeded: status.exceeded,
    remaining: isBarred ? 0 : status.remaining,
    resetAfterMs: ((status.exceeded || isBarred) && decision.retryAfterMs) || status.resetAfterMs,
    policy: decision.policy,
    leads:
      status.limit === decision.limit &&
      status.remaining === decision.remaining &&
      status.resetAfterMs === decision.resetAfterMs,
  };
}

function isTighter(a: Told, b: Told): boolean {
  return a.leads === b.leads || a.policy !== b.policy ? a.remaining < b.remaining : a.leads;
}

/** Adds to what the origin said, and never replaces a tighter figure with a looser one. */
export function addLimitHeaders(headers: Headers, ours: Fields): void {
  if (!headers.has("ratelimit") && !headers.has("x-ratelimit-remaining")) {
    for (const name in ours) headers.set(name, ours[name] as string);
    return;
  }
  const theirsIsLess = (name: string, remaining: RegExp): boolean =>
    headers.has(name) && leastIn(headers.get(name), remaining) < leastIn(ours[name], remaining);
  const joins = [ours.ratelimit, headers.get("ratelimit")].every((field) => field?.startsWith('"'));
  const keepsLegacy = theirsIsLess("x-ratelimit-remaining", /^(\d+)$/g);
  const keepsStandard = theirsIsLess("ratelimit", /\b(?:r|remaining)=(\d+)/g);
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
    status.periodMs === undefined
      ? ';qu="concurrent-requests"'
      : status.unit === "bytes"
        ? ';qu="content-bytes"'
        : "";
  return `"${status.name}";q=${integerText(status.limit)}${unit}${windowOf(status)}`;
}

function stateItem({ name, remaining, resetAfterMs }: LimitStatus): string {
  return `"${name}";r=${integerText(remaining)};t=${integerText(seconds(resetAfterMs))}`;
}

/** The field takes an integer number of seconds, and a rounded window would misstate the rate. */
function windowOf({ periodMs }: LimitStatus): string {
  return periodMs !== undefined && periodMs % 1000 === 0 ? `;w=${periodMs / 1000}` : "";
}

function integerText(figure: number): string {
  return `${Math.min(figure, LARGEST)}`;
}
