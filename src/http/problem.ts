/** Errors and refusals as `application/problem+json` (RFC 9457), with the members that model SDKs read. */
import type { Decision, LimitStatus, NotInPlan } from "../types.ts";
import { type Fields, seconds } from "./limit-headers.ts";
import { moneyText } from "./money.ts";

/** Each status's title, and its `error.type` and usual `error.code`. */
const STATUSES = {
  400: ["Bad Request", "invalid_request_error", "invalid_request"],
  401: ["Unauthorized", "authentication_error", "unauthorized"],
  403: ["Forbidden", "permission_error", "blocked"],
  404: ["Not Found", "invalid_request_error", "not_found"],
  405: ["Method Not Allowed", "invalid_request_error", "invalid_request"],
  409: ["Conflict", "invalid_request_error", "conflict"],
  413: ["Content Too Large", "invalid_request_error", "too_large"],
  415: ["Unsupported Media Type", "invalid_request_error", "unsupported_type"],
  426: ["Upgrade Required", "invalid_request_error", "invalid_request"],
  429: ["Quota Exceeded", "rate_limit_error", "over_limit"],
  500: ["Internal Server Error", "api_error", "internal_error"],
  502: ["Bad Gateway", "api_error", "upstream_unreachable"],
  503: ["Service Unavailable", "api_error", "unavailable"],
  504: ["Gateway Timeout", "api_error", "upstream_timeout"],
} as const;

const QUOTA_EXCEEDED = "https://iana.org/assignments/http-problem-types#quota-exceeded";
/** Some SDKs sleep through any wait, even of days, unless they are told not to retry. */
const LONGEST_RETRY_MS = 60_000;
const UNITS_MS = Object.entries({ days: 86_400_000, hours: 3_600_000, minutes: 60_000 });

type ProblemStatus = keyof typeof STATUSES;

/** A failure whose status and message are fit for the client to see. */
export class HttpError extends Error {
  override readonly name = "HttpError";
  readonly status: ProblemStatus;
  readonly code: string;

  constructor(status: ProblemStatus, message: string, code: string = STATUSES[status][2]) {
    super(message);
    this.status = status;
    this.code = code;
  }
}

interface Particulars {
  /** In place of the status's usual one. */
  readonly code?: string;
  /** For a person. Default: the detail. */
  readonly message?: string;
  readonly waitMs?: number | undefined;
  readonly cause?: Cause;
  readonly violated?: readonly string[] | undefined;
  readonly headers?: Fields;
  /** The request that is being answered. Its headers tell which shape of body its client can read. */
  readonly request?: Request | undefined;
  readonly requestId?: string | undefined;
}

interface RefusalOptions extends Pick<Particulars, "request" | "requestId"> {
  /** The shortest wait to ask for. */
  readonly leastRetryMs?: number | undefined;
  /** Sentences that say more about why a limit refused. They follow the one that names the limit. */
  readonly explanation?: readonly string[] | undefined;
}

/** Why a request was refused, as far as a decision tells it. */
interface Cause {
  readonly reason: string;
  readonly policy?: string;
  readonly retryAfterMs?: number | null;
}

/**
 * Builds a problem response. The body is one literal, because in a flood merging objects would cost more than the
 * check.
 */
export function problem(status: ProblemStatus, detail: string, particulars: Particulars = {}): Response {
  const [title, type, usualCode] = STATUSES[status];
  const { code = usualCode, message = detail, waitMs, cause, violated } = particulars;
  const problemType = status === 429 ? QUOTA_EXCEEDED : "about:blank";
  const body = {
    // Some clients of Anthropic's API show the message only if the type is the one that Anthropic sends.
    type: particulars.request?.headers.has("anthropic-version") ? "error" : problemType,
    title,
    status,
    detail,
    reason: cause?.reason,
    policy: cause?.policy,
    retryAfterMs: cause?.retryAfterMs,
    "violated-policies": violated,
    requestId: particulars.requestId,
    message,
    error: { message, type, code },
  };
  const response = new Response(JSON.stringify(body), { status });
  const { headers } = response;
  headers.set("content-type", "application/problem+json");
  for (const name in particulars.headers) headers.set(name, particulars.headers[name] as string);
  if (waitMs !== undefined) {
    headers.set("retry-after", String(Math.max(1, seconds(waitMs))));
    headers.set("retry-after-ms", String(Math.max(1, Math.ceil(waitMs))));
  }
  if (waitMs === undefined ? status < 500 : waitMs > LONGEST_RETRY_MS) headers.set("x-should-retry", "false");
  return response;
}

const REFUSAL_STATUSES: Partial<Record<Decision["reason"], ProblemStatus>> = {
  unavailable: 503,
  unauthorized: 401,
  blocked: 403,
  not_in_plan: 403,
  too_costly: 413,
};

export function refusalStatus(reason: Decision["reason"]): ProblemStatus {
  return REFUSAL_STATUSES[reason] ?? 429;
}

/** The answer to a request that was not allowed. */
export function refusal(decision: Decision, headers: Fields, options: RefusalOptions = {}): Response {
  const { leastRetryMs = 0, explanation = [], request, requestId } = options;
  const { reason, policy, retryAfterMs, limits } = decision;
  const waitMs = retryAfterMs === null ? undefined : Math.max(retryAfterMs, leastRetryMs);
  const status = refusalStatus(reason);
  const answer = (detail: string, message: string, violated?: string[]): Response =>
    problem(status, detail, {
      code: reason,
      message: decision.message ? `${message} ${decision.message}` : message,
      waitMs,
      cause: decision,
      violated,
      headers,
      request,
      requestId,
    });
  if (reason === "unavailable") {
    const detail = "The rate limiter is unavailable. This is not a quota error.";
    return answer(detail, detail);
  }
  if (reason === "unauthorized") {
    const detail = "The API key is missing, unknown, expired or revoked, or is not for this use.";
    const challenge = { ...headers, "www-authenticate": 'Bearer realm="api"' };
    return problem(status, detail, { cause: { reason, policy }, headers: challenge, request, requestId });
  }
  if (reason === "not_in_plan" && decision.notInPlan) {
    const detail = notInPlanText(decision.notInPlan);
    return answer(detail, detail);
  }

  const exceeded = limits.filter((limit) => limit.exceeded);
  const violated = exceeded.length > 0 ? exceeded.map(({ name }) => name) : [policy];
  const named = `limit ${exceeded.map(limitInWords).join(" and the limit ") || policy}`;
  const retry = waitMs === undefined ? "" : ` Try again in ${inWords(waitMs)}.`;
  if (reason === "blocked")
    return answer("This client is blocked.", `This client is blocked.${retry}`, violated);
  if (reason === "too_costly") {
    const detail = (what: string): string =>
      `This request costs more than the ${what} can ever hold. Split it up.`;
    return answer(detail("limit"), detail(named), violated);
  }
  const cause = decision.lockedOut
    ? `This client is locked out, because it went over the ${named}.`
    : `This request is over the ${named}.`;
  const over = [cause, ...explanation].join(" ");
  if (waitMs !== undefined)
    return answer(`Rate limit exceeded. Retry in ${Math.max(1, seconds(waitMs))} s.`, over + retry, violated);
  const shortage = `${creditShortage(exceeded)} Waiting will not help.`;
  return answer(shortage, `${over} ${shortage}`, violated);
}

/** Says what a plan lacks, and which plans have it. */
function notInPlanText({ model, classes }: NotInPlan): string {
  const lack = `Your plan does not include ${model === undefined ? "this route" : `the model ${JSON.stringify(model)}`}.`;
  return classes.length > 0 ? `${lack} Plans that do: ${classes.join(", ")}.` : lack;
}

/** Says why no wait helps. That happens only under a quota, when the cost is above its allowance plus its credit. */
function creditShortage(exceeded: readonly LimitStatus[]): string {
  const prepaid = exceeded.find(({ limit }) => limit === 0);
  if (!prepaid) return "A full allowance and the credit together are too little for this request.";
  if (prepaid.remaining === 0) return "The credit is used up. Add credit to continue.";
  return "The credit is nearly used up, and is too little for this request. Add credit to continue.";
}

/** Writes an amount of what a limit counts, such as `$1.60` or `8,192 tokens`. */
export function amountInWords(amount: number, unit: LimitStatus["unit"]): string {
  if (unit === "money") return moneyText(amount);
  return unit ? `${amount.toLocaleString("en")} ${unit}` : amount.toLocaleString("en");
}

/**
 * Names a limit that refused. A model call must fit at its longest, and can be refused with much left, so its limits
 * say how much.
 */
function limitInWords({ name, unit, limit, remaining }: LimitStatus): string {
  if (limit === 0) return `${name} (${amountInWords(remaining, unit)} of credit left)`;
  if (unit === "money") return `${name} (${moneyText(remaining)} of ${moneyText(limit)} left)`;
  if (unit !== "tokens") return name;
  return `${name} (${remaining.toLocaleString("en")} of ${limit.toLocaleString("en")} tokens left)`;
}

/** In the largest unit of which there are at least two, such as `90 seconds` or `10 days`. */
function inWords(ms: number): string {
  for (const [unit, unitMs] of UNITS_MS) if (ms >= 2 * unitMs) return `${Math.round(ms / unitMs)} ${unit}`;
  return ms > 1000 ? `${seconds(ms)} seconds` : "1 second";
}
