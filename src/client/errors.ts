/** The errors that the client throws. */
import type { Decision } from "../types.ts";

/**
 * A call to Weir failed. If `kind` is `invalid`, the call or its token is wrong: retrying will not help, and `failOpen`
 * does not apply. If it is `unavailable`, Weir could not answer.
 *
 * @example
 * import { WeirError } from "weir-limiter";
 *
 * try {
 *   await client.reset({ key: "user-42" });
 * } catch (error) {
 *   if (!(error instanceof WeirError)) throw error;
 *   console.error(error.kind, error.code, error.detail);
 * }
 */
export class WeirError extends Error {
  override readonly name = "WeirError";
  readonly kind: "invalid" | "unavailable";
  /** The cause, for a program: Weir's own code, or `timeout`, `not_weir` or `unused_metadata`. */
  readonly code: string;
  /** The message without the HTTP status at its start. */
  readonly detail: string;

  /** The HTTP status of Weir's answer, if there was one. */
  readonly status: number | undefined;

  constructor(
    kind: "invalid" | "unavailable",
    message: string,
    status?: number,
    options?: { code: string; detail?: string; cause?: unknown },
  ) {
    super(message, options);
    this.kind = kind;
    this.code = options?.code ?? (kind === "invalid" ? "invalid_request" : kind);
    this.detail = options?.detail ?? message;
    this.status = status;
  }
}

/**
 * `wrap` or `limitedFetch` did not make a call, because its check was refused. `decision.reason` says whether the quota
 * was used up or Weir was unavailable.
 *
 * @example
 * import { limitedFetch, RateLimitedError } from "weir-limiter";
 *
 * try {
 *   await limitedFetch(client, { whenLimited: "fail" })("https://partner.example.com/orders");
 * } catch (error) {
 *   if (!(error instanceof RateLimitedError)) throw error;
 *   console.log("Retry in", error.decision.retryAfterMs, "ms");
 * }
 */
export class RateLimitedError extends Error {
  override readonly name = "RateLimitedError";
  readonly code: Decision["reason"];
  readonly decision: Decision;

  constructor(decision: Decision) {
    super(`Not allowed by policy ${decision.policy}: ${decision.reason}`);
    this.code = decision.reason;
    this.decision = decision;
  }
}

/**
 * `limitedFetch` did not make a call, because too many earlier calls failed. Try again after `retryAfterMs`.
 *
 * @example
 * import { CircuitOpenError, limitedFetch } from "weir-limiter";
 *
 * try {
 *   await limitedFetch(client, { circuitBreaker: { failures: 5 } })("https://partner.example.com/orders");
 * } catch (error) {
 *   if (!(error instanceof CircuitOpenError)) throw error;
 *   console.log("Retry in", error.retryAfterMs, "ms");
 * }
 */
export class CircuitOpenError extends Error {
  override readonly name = "CircuitOpenError";
  readonly code = "circuit_open";
  readonly retryAfterMs: number;

  constructor(retryAfterMs: number) {
    super(`The circuit is open for another ${retryAfterMs} ms`);
    this.retryAfterMs = retryAfterMs;
  }
}
