/** What `limitedFetch` tells `onEvent`. */
import type { CircuitState } from "../../http/breaker.ts";
import type { Decision } from "../../types.ts";
import { warnOnce } from "../warnings.ts";

type Step =
  /** An attempt is about to be sent. The first `attempt` is 1. */
  | { type: "request"; request: Request; attempt: number }
  /** The headers of an attempt's response have arrived, whatever its status. */
  | {
      type: "response";
      request: Request;
      attempt: number;
      response: Response;
      status: number;
      durationMs: number;
    }
  /** An attempt threw and will be retried, or the call rejects with anything but a RateLimitedError. */
  | { type: "error"; request: Request; error: unknown }
  /** The attempt with this number follows after `waitMs`. */
  | { type: "retry"; request: Request; attempt: number; waitMs: number }
  /** The quota is used up, and the call expects to wait for `waitMs`. */
  | { type: "wait"; request: Request; waitMs: number }
  /** The call rejects with a RateLimitedError. */
  | { type: "limited"; request: Request; decision: Decision }
  /** The circuit has changed to `state`. */
  | { type: "circuit"; state: CircuitState }
  /** The call takes the result of the call whose `requestId` is `sharedWith`. */
  | { type: "deduped"; request: Request; sharedWith: string };

/**
 * One step of a call. `request` and `response` are the call's own, with their credentials. To read the body of one,
 * clone it before your first `await`.
 */
export type LimitedFetchEvent = Readonly<Step & { requestId: string; key: string }>;

/** Reports the steps of one call. */
export interface CallEvents {
  /** `req_` and 16 hex digits. */
  readonly requestId: string;
  readonly key: string;
  emit(step: Step): void;
}

interface Listener {
  readonly onEvent?: (event: LimitedFetchEvent) => unknown;
  readonly waitUntil?: (work: Promise<void>) => void;
}

export function eventsFor(key: string, { onEvent, waitUntil }: Listener): CallEvents {
  const bytes = crypto.getRandomValues(new Uint8Array(8));
  const requestId = `req_${Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("")}`;

  async function deliver(step: Step): Promise<void> {
    try {
      const work = onEvent?.({ requestId, key, ...step });
      if (!(work instanceof Promise)) return;
      waitUntil?.(work.catch(() => {}));
      await work;
    } catch {
      // What was thrown is left out, because it may quote a request.
      warnOnce("onEvent failed. Catch the error inside it to see why.");
    }
  }
  return { requestId, key, emit: deliver };
}
