/** Errors and refusals as `application/problem+json` (RFC 9457). */
import type { Decision } from "../types.ts";
import { type Fields, seconds } from "./limit-headers.ts";

const TITLES = {
  400: "Bad Request",
  401: "Unauthorized",
  403: "Forbidden",
  404: "Not Found",
  405: "Method Not Allowed",
  409: "Conflict",
  413: "Content Too Large",
  415: "Unsupported Media Type",
  429: "Too Many Requests",
  500: "Internal Server Error",
  502: "Bad Gateway",
  503: "Service Unavailable",
} as const;

const REGISTERED = "https://iana.org/assignments/http-problem-types#";

export type ProblemStatus = keyof typeof TITLES;

/** A failure whose status and message are fit for the client to see. */
export class HttpError extends Error {
  override readonly name = "HttpError";
  readonly status: ProblemStatus;

  constructor(status: ProblemStatus, message: string) {
    super(message);
    this.status = status;
  }
}

export function problem(
  status: ProblemStatus,
  detail: string,
  members: object = {},
  headers: Fields = {},
): Response {
  const body = JSON.stringify({ type: "about:blank", title: TITLES[status], status, detail, ...members });
  return new Response(body, { status, headers: { "content-type": "application/problem+json", ...headers } });
}

/** The answer to a request that was not allowed. `Retry-After` is at least `leastRetryMs`. */
export function refusal(decision: Decision, limitHeaders: Fields, leastRetryMs = 0): Response {
  const { reason, policy, retryAfterMs, limits } = decision;
  const waitSeconds = Math.max(1, seconds(Math.max(retryAfterMs ?? 0, leastRetryMs)));
  const headers =
    retryAfterMs === null ? limitHeaders : { "retry-after": String(waitSeconds), ...limitHeaders };
  if (reason === "unavailable") {
    return problem(
      503,
      "The rate limiter is unavailable. This is not a quota error.",
      { reason, policy, retryAfterMs },
      headers,
    );
  }

  const violated = limits.filter(({ exceeded }) => exceeded).map(({ name }) => name);
  const members = {
    reason,
    policy,
    retryAfterMs,
    "violated-policies": violated.length > 0 ? violated : [policy],
  };
  if (reason === "blocked") return problem(403, "This client is blocked.", members, headers);
  if (reason === "too_costly") {
    return problem(
      413,
      "This request costs more than the limit can ever hold. Split it up.",
      members,
      headers,
    );
  }
  const typed = { type: `${REGISTERED}quota-exceeded`, title: "Quota Exceeded", ...members };
  return problem(429, `Rate limit exceeded. Retry in ${waitSeconds} s.`, typed, headers);
}
