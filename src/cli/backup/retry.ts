/** Repeats a call that Weir could not serve, so that one slow Durable Object does not end a long backup or restore. */
import { setTimeout as sleep } from "node:timers/promises";
import { WeirError } from "../../client/errors.ts";

/** The waits before the second and the third attempt. */
const WAITS_MS = [250, 1500];

/** `call` must be safe to repeat. */
export async function withRetries<T>(call: () => Promise<T>): Promise<T> {
  for (const waitMs of WAITS_MS) {
    try {
      return await call();
    } catch (error) {
      if (!(error instanceof WeirError && error.kind === "unavailable")) throw error;
      await sleep(waitMs);
    }
  }
  return call();
}
