/** The circuit breaker, which the gateway and `limitedFetch` both use. */
import type { BreakerOptions } from "../types.ts";

export type CircuitState = "closed" | "open" | "half_open";

/** Reports how a call ended. A call that its own caller gave up says nothing, and is not reported. */
type Finish = (succeeded: boolean, nowMs: number) => void;

/**
 * A circuit breaker in one isolate's memory. It is closed, then open, then half-open for `trials` calls. It closes when
 * all of those have succeeded, and opens again as soon as one fails.
 */
export class Breaker {
  readonly #window: number;
  readonly #threshold: number;
  readonly #openMs: number;
  readonly #trials: number;
  /** The recent results. The array is replaced at each change of state, so a call that began earlier is not counted. */
  #failed: boolean[] = [];
  /** Undefined while closed. Once this time has passed, the circuit is half-open. */
  #openUntilMs: number | undefined;
  #trialsBegun = 0;
  /** Set when the last trial begins. If a trial has not ended by this time, the trials start again. */
  #trialsEndMs: number | undefined;

  constructor({ failures = 5, failurePercent, window = 20, openMs = 30_000, trials = 1 }: BreakerOptions) {
    this.#window = failurePercent === undefined ? failures : window;
    this.#threshold = Math.max(1, (this.#window * (failurePercent ?? 100)) / 100);
    this.#openMs = openMs;
    this.#trials = trials;
  }

  state(nowMs: number): CircuitState {
    if (this.#openUntilMs === undefined) return "closed";
    return nowMs < this.#openUntilMs ? "open" : "half_open";
  }

  /** 0 if a call may begin. */
  waitMs(nowMs: number): number {
    return Math.max(0, (this.#trialsEndMs ?? this.#openUntilMs ?? 0) - nowMs);
  }

  /** Undefined if the circuit is open, or all of its trials have begun. */
  begin(nowMs: number): Finish | undefined {
    if (this.waitMs(nowMs) > 0) return undefined;
    if (this.#trialsEndMs !== undefined) this.#become(nowMs);
    const isTrial = this.#openUntilMs !== undefined;
    if (isTrial) this.#trialsBegun += 1;
    if (this.#trialsBegun >= this.#trials) this.#trialsEndMs = nowMs + this.#openMs;
    const failed = this.#failed;
    return (succeeded, endMs) => {
      if (failed !== this.#failed) return;
      failed.push(!succeeded);
      if (isTrial) {
        if (!succeeded) this.open(endMs);
        else if (failed.length >= this.#trials) this.close();
        return;
      }
      if (failed.length > this.#window) failed.shift();
      if (failed.length === this.#window && failed.filter(Boolean).length >= this.#threshold)
        this.open(endMs);
    };
  }

  /** Opens the circuit for `openMs` from now. */
  open(nowMs: number): void {
    this.#become(nowMs + this.#openMs);
  }

  /** Closes the circuit, and forgets the recent results. */
  close(): void {
    this.#become(undefined);
  }

  #become(openUntilMs: number | undefined): void {
    this.#openUntilMs = openUntilMs;
    this.#failed = [];
    this.#trialsBegun = 0;
    this.#trialsEndMs = undefined;
  }
}

/** Down, timed out while connecting, no route, a failed handshake, a bad certificate, and no such host. */
const UNREACHABLE_STATUSES: ReadonlySet<number> = new Set([521, 522, 523, 525, 526, 530]);

/**
 * Whether a status is Cloudflare's own report that it could not connect. Deployed, `fetch` resolves with one of these
 * where other runtimes, local workerd among them, throw. 520 and 524 are not: there, the server received the request.
 */
export const isUnreachable = (status: number): boolean => UNREACHABLE_STATUSES.has(status);
