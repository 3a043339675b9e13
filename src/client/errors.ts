import type { Decision } from "../types.ts";

/** A call to Weir failed. `invalid` is a fault in the call or its token, and never fails open. */
export class WeirError extends Error {
  override readonly name = "WeirError";
  readonly kind: "invalid" | "unavailable";

  /** Of the answer, if one came over HTTP. */
  readonly status: number | undefined;

  constructor(kind: "invalid" | "unavailable", message: string, status?: number) {
    super(message);
    this.kind = kind;
    this.status = status;
  }
}

/** The work was not begun. `decision.reason` tells a spent quota from an outage. */
export class RateLimitedError extends Error {
  override readonly name = "RateLimitedError";
  readonly decision: Decision;

  constructor(decision: Decision) {
    super(`Not allowed by policy ${decision.policy}: ${decision.reason}`);
    this.decision = decision;
  }
}

/** The call was not made, because too many before it failed. */
export class CircuitOpenError extends Error {
  override readonly name = "CircuitOpenError";
  readonly retryAfterMs: number;

  constructor(retryAfterMs: number) {
    super(`The circuit is open for another ${retryAfterMs} ms`);
    this.retryAfterMs = retryAfterMs;
  }
}
