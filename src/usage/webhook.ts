/** Signs and sends billing events, in the Standard Webhooks format. */

import { digest } from "../config/key-part.ts";
import { untilMs } from "../http/stated-time.ts";
import type { BillingEvent, Delivery } from "../ledger/billing.ts";
import { RetryLater } from "../owner/outbox-sender.ts";
import type { Indexed } from "./key-index.ts";
import { isoTime, rowOf } from "./rows.ts";

/** Standard Webhooks recommends 15 to 30 seconds. */
const TIMEOUT_MS = 15_000;
const GONE = 410;
const SECRET = /^whsec_((?:[A-Za-z\d+/]{4})*(?:[A-Za-z\d+/]{2}(?:==)?|[A-Za-z\d+/]{3}=?)?)$/;

export interface Receiver {
  readonly url: string;
  readonly secret: string;
  /** The service binding to send through. Without one, the event goes over the Internet. */
  readonly service?: Pick<Fetcher, "fetch"> | undefined;
}

/** The signing key. Undefined unless the secret is `whsec_` and base64. */
export function signingKey(secret: string): Uint8Array | undefined {
  const [, base64] = SECRET.exec(secret) ?? [];
  return base64 ? Uint8Array.from(atob(base64), (char) => char.charCodeAt(0)) : undefined;
}

/**
 * Resolves if the receiver answers 2xx, or 410 to say that it does not want the event. Rejects otherwise. A redirect is
 * not followed, since it could lead anywhere.
 */
export async function sendEvent(
  { url, secret, service }: Receiver,
  indexed: Indexed,
  { serial, createdAtMs }: Delivery,
  { type, period, percent, credit, lowCredit }: BillingEvent,
): Promise<"delivered" | "gone"> {
  const id = `msg_${digest(`${indexed.policy}\n${indexed.key}\n${createdAtMs}\n${serial}`)}`;
  const timestamp = String(Math.floor(Date.now() / 1000));
  const data = { ...rowOf(indexed, period), percent, credit, lowCredit };
  const body = JSON.stringify({ type, timestamp: isoTime(createdAtMs), data });
  const headers = {
    "content-type": "application/json",
    "webhook-id": id,
    "webhook-timestamp": timestamp,
    "webhook-signature": `v1,${await sign(secret, `${id}.${timestamp}.${body}`)}`,
  };
  const reply = await (service ?? globalThis)
    .fetch(url, {
      method: "POST",
      headers,
      body,
      redirect: "manual",
      signal: AbortSignal.timeout(TIMEOUT_MS),
    })
    // The runtime's own message may quote the URL, which may hold a token.
    .catch(() => Promise.reject(new Error("the webhook's receiver did not answer")));
  await reply.body?.cancel();
  if (reply.ok) return "delivered";
  if (reply.status === GONE) return "gone";
  const message = `the webhook's receiver answered ${reply.status}`;
  const askedMs = untilMs(reply.headers.get("retry-after"), Date.now());
  throw askedMs > 0 ? new RetryLater(message, askedMs) : new Error(message);
}

async function sign(secret: string, text: string): Promise<string> {
  const raw = signingKey(secret);
  if (!raw) throw new Error("the webhook's secret is not set, or is not whsec_ and base64");
  const key = await crypto.subtle.importKey("raw", raw, { name: "HMAC", hash: "SHA-256" }, false, ["sign"]);
  const signature = await crypto.subtle.sign("HMAC", key, new TextEncoder().encode(text));
  return btoa(String.fromCharCode(...new Uint8Array(signature)));
}
