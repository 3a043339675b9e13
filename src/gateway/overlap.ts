/** Implements `overlap`: calls the upstream while a request's limits are being checked. */
import type { Breaker } from "../http/breaker.ts";
import type { PolicyCheck } from "../limiter/chain.ts";
import type { CheckRequest } from "../limiter/check-request.ts";
import type { CheckResult } from "../limiter/limiter.ts";
import { mayOverlap } from "../policy/overlap.ts";
import type { UpstreamAddress } from "./address.ts";
import type { RequestCharges } from "./charges.ts";
import type { Incoming } from "./incoming.ts";
import type { OverlapKeys } from "./overlap-keys.ts";
import { callUpstream, type OwnFailure, type Service } from "./upstream.ts";
import type { UpstreamHeaders } from "./upstream-headers.ts";

export interface OverlapParts {
  readonly keys: OverlapKeys;
  readonly upstreamHeaders: UpstreamHeaders;
  readonly service: (binding: string) => Service;
}

/**
 * One request's early call to its upstream. The reply stays in here until `take`, so nothing of it reaches the client,
 * the log, the metrics or the circuit breaker unless the request has passed.
 */
export class EarlyCall {
  readonly #parts: OverlapParts;
  readonly #incoming: Incoming;
  readonly #address: UpstreamAddress;
  readonly #breaker: Breaker | undefined;
  readonly #controller = new AbortController();
  /** Undefined if the request is checked first after all. */
  #reply: Promise<Response> | undefined;
  #release: (() => void) | undefined;
  #failure: OwnFailure | undefined;

  /** Returns undefined if `overlap` does not apply to the request. */
  static for(
    parts: OverlapParts,
    incoming: Incoming,
    address: UpstreamAddress,
    breaker: Breaker | undefined,
  ): EarlyCall | undefined {
    if (!mayOverlap(incoming.routing, incoming.request)) return undefined;
    return new EarlyCall(parts, incoming, address, breaker);
  }

  private constructor(
    parts: OverlapParts,
    incoming: Incoming,
    address: UpstreamAddress,
    breaker: Breaker | undefined,
  ) {
    this.#parts = parts;
    this.#incoming = incoming;
    this.#address = address;
    this.#breaker = breaker;
  }

  /** Returns `checks`, changed so that the call starts once their chain is past the guards and API keys. */
  startedBy(checks: readonly PolicyCheck[]): PolicyCheck[] {
    const remaining = checks.filter(({ policy }) => !policy.guard);
    return checks.map((check) => {
      if (check !== remaining[0]) return check;
      // A request that cannot be identified or forwarded is not sent. It meets the same error in its usual turn.
      const checkRequest = (): Promise<CheckRequest> =>
        this.#start(remaining).then(check.checkRequest, check.checkRequest);
      return { ...check, checkRequest };
    });
  }

  /** Waits for the chain's results, and cancels the call unless they let the request pass. */
  async confirmedBy(checking: Promise<CheckResult[]>): Promise<CheckResult[]> {
    let hasPassed = false;
    try {
      const results = await checking;
      // This comes before the release, or another request could take the place of one that was just refused.
      this.#parts.keys.learn(results, this.#incoming.routing.route);
      hasPassed = results.every(({ decision }) => decision.allowed);
      return results;
    } finally {
      if (!hasPassed) this.cancel();
      this.#release?.();
    }
  }

  /** Returns a function that gives the reply, or undefined if no call was started. Only for a request that passed. */
  take(charges: RequestCharges): (() => Promise<Response>) | undefined {
    const reply = this.#reply;
    if (!reply) return undefined;
    return async () => {
      const response = await reply;
      charges.ownFailure = this.#failure;
      return response;
    };
  }

  /** Ends the call, and discards whatever the upstream has sent. */
  cancel(): void {
    this.#controller.abort();
    this.#reply?.then(({ body }) => body?.cancel()).catch(() => {});
  }

  async #start(checks: readonly PolicyCheck[]): Promise<void> {
    const { keys, upstreamHeaders, service } = this.#parts;
    const incoming = this.#incoming;
    const requests: CheckRequest[] = [];
    for (const check of checks) requests.push(await check.checkRequest());
    const headers = await upstreamHeaders.for(incoming, this.#address, []);
    // A recovering circuit keeps its one trial for a request that has passed.
    if (this.#breaker && this.#breaker.state(Date.now()) !== "closed") return;
    if (incoming.request.signal.aborted) return;
    this.#release = keys.claim(requests);
    if (!this.#release) return;
    const outgoing = {
      address: this.#address,
      headers,
      keepsEncoding: false,
      listener: undefined,
      signal: this.#controller.signal,
      onFailure: (code: OwnFailure): void => {
        this.#failure = code;
      },
    };
    incoming.request.signal.addEventListener("abort", () => this.#controller.abort(), { once: true });
    this.#reply = callUpstream(incoming, outgoing, service);
  }
}
