import type { BreakerOptions } from "../types.ts";

/** Reports how a call ended. A call that its own caller gave up says nothing, and is not reported. */
type Finish = (succeeded: boolean, nowMs: number) => void;

/** A circuit breaker in one isolate's memory: closed, open, then half-open for one trial call. */
export class Breaker {
  readonly #window: number;
  readonly #threshold: number;
  readonly #openMs: number;
  /** The recent results. The array is replaced at each change of state, so a call that began earlier is not counted. */
  #failed: boolean[] = [];
  /** Undefined while closed. */
  #openUntilMs: number | undefined;

  constructor({ failures = 5, failurePercent, window = 20, openMs = 30_000 }: BreakerOptions) {
    this.#window = failurePercent === undefined ? failures : window;
    this.#threshold = Math.max(1, (this.#window * (failurePercent ?? 100)) / 100);
    this.#openMs = openMs;
  }

  /** 0 if a call may begin. */
  waitMs(nowMs: number): number {
    return Math.max(0, (this.#openUntilMs ?? 0) - nowMs);
  }

  /** Undefined if the circuit is open. */
  begin(nowMs: number): Finish | undefined {
    if (this.waitMs(nowMs) > 0) return undefined;
    const isTrial = this.#openUntilMs !== undefined;
    // The circuit reopens during the trial, so that a trial which never ends is followed by another.
    if (isTrial) this.#become(nowMs + this.#openMs);
    const failed = this.#failed;
    return (succeeded, endMs) => {
      if (failed !== this.#failed) return;
      if (failed.push(!succeeded) > this.#window) failed.shift();
      const trips = isTrial
        ? !succeeded
        : failed.length === this.#window && failed.filter(Boolean).length >= this.#threshold;
      if (trips || isTrial) this.#become(trips ? endMs + this.#openMs : undefined);
    };
  }

  #become(openUntilMs: number | undefined): void {
    this.#openUntilMs = openUntilMs;
    this.#failed = [];
  }
}

/** Down, timed out while connecting, no route, a failed handshake, a bad certificate, and no such host. */
const UNREACHABLE_STATUSES: ReadonlySet<number> = new Set([521, 522, 523, 525, 526, 530]);

/**
 * Whether a status is Cloudflare's own report that it could not connect. Deployed, `fetch` resolves with one of these
 * where other runtimes, local workerd among them, throw. 520 and 524 are not: there, the server received the request.
 */
export const isUnreachable = (status: number): boolean => UNREACHABLE_STATUSES.has(status);
