/** An attempt's dealings with Weir: it waits for room, passes on what the reply says of the quota, and settles. */
import type { Decision } from "../../types.ts";
import { untilBodyEnds } from "../body-end.ts";
import { type Client, release } from "../client.ts";
import { RateLimitedError } from "../errors.ts";
import { statedQuota } from "../quota-headers.ts";
import type { CallEvents } from "./events.ts";
import type { OutboundSettings } from "./options.ts";

/** For a 429 that does not say how long to wait. */
const UNSTATED_PAUSE_MS = 1000;
const LONGEST_PAUSE_MS = 86_400_000;

/** One call of a `limitedFetch`, over all of its attempts. */
export interface OutboundCall extends CallEvents {
  readonly client: Client;
  readonly settings: OutboundSettings;
}

/**
 * Waits until Weir allows the call. The first check does not wait, so a call that finds room needs no ticket. After
 * that the call joins Weir's queue. If the key is paused during the wait, the call is refunded and waits again.
 */
export async function acquire(
  { client, settings, key, emit }: OutboundCall,
  request: Request,
): Promise<Decision> {
  const { policy, limit, cost, maxWaitMs, waitUntil } = settings;
  const { signal } = request;
  const check = { policy, limit, key, cost };
  const endMs = Date.now() + maxWaitMs;
  let decision = await client.check({ ...check, maxDelayMs: 0 }, signal, waitUntil);
  if (decision.allowed) return decision;
  const waitMs = decision.retryAfterMs;
  if (waitMs && waitMs <= maxWaitMs && decision.reason !== "unavailable")
    emit({ type: "wait", request, waitMs });
  while (maxWaitMs > 0 && decision.reason !== "unavailable") {
    decision = await client.waitForTurn(
      { ...check, hold: true },
      { maxWaitMs: endMs - Date.now(), signal, waitUntil },
    );
    if (!decision.allowed) break;
    const now = decision.delayMs > 0 && (await client.lower({ policy, limit, key }).catch(() => {}));
    if (!now || now.pausedForMs === 0) return decision;
    await release(client, decision, 0);
  }
  throw new RateLimitedError(decision);
}

/** Settles the call's charge. If the call took a concurrency slot, that happens when the response's body ends. */
export async function releaseAfter(
  { client, settings }: OutboundCall,
  decision: Decision,
  response: Response,
  signal: AbortSignal,
): Promise<Response> {
  if (!decision.ticket || decision.limits.every(({ periodMs }) => periodMs)) {
    await release(client, decision);
    return response;
  }
  let freed = (): void => {};
  const freeing = new Promise<void>((resolve) => {
    freed = resolve;
  });
  settings.waitUntil?.(freeing);
  return untilBodyEnds(response, signal, () => release(client, decision).then(freed));
}

/** Tells Weir what the reply says about the quota. Returns the wait that the reply asks for. */
export async function reportQuota(
  { client, settings, key }: OutboundCall,
  decision: Decision,
  response: Response,
): Promise<number> {
  const { policy, limit, cost, maxPauseMs } = settings;
  const { remaining, waitMs = response.status === 429 ? UNSTATED_PAUSE_MS : 0 } = statedQuota(
    response,
    Date.now(),
    cost || 1,
  );
  const isLower = remaining < (decision.limits[0]?.remaining ?? 0);
  const pauseMs = Math.min(waitMs, maxPauseMs, LONGEST_PAUSE_MS);
  if (isLower || pauseMs > 0)
    await client.lower({ policy, limit, key, pauseMs, ...(isLower && { remaining }) }).catch(() => {});
  return waitMs;
}
