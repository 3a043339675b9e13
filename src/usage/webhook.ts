/** Signs and sends billing events, in the Standard Webhooks format. */
import { digest } from "../config/key-part.ts";
import type { BillingEvent, Delivery } from "../ledger/billing.ts";
import type { Indexed } from "./key-index.ts";
import { isoTime, rowOf } from "./rows.ts";

/** The timeout is short enough for the first retry to follow within ten seconds. */
const TIMEOUT_MS = 8000;
const SECRET = /^whsec_((?:[A-Za-z\d+/]{4})*(?:[A-Za-z\d+/]{2}(?:==)?|[A-Za-z\d+/]{3}=?)?)$/;

export interface Receiver {
  readonly url: string;
  readonly secret: string;
}

/** The signing key. Undefined unless the secret is `whsec_` and base64. */
export function signingKey(secret: string): Uint8Array | undefined {
  const [, base64] = SECRET.exec(secret) ?? [];
  return base64 ? Uint8Array.from(atob(base64), (char) => char.charCodeAt(0)) : undefined;
}

/** Rejects unless the receiver answers 2xx. A redirect is not followed, since it could lead anywhere. */
export async function sendEvent(
  { url, secret }: Receiver,
  indexed: Indexed,
  { serial, createdAtMs }: Delivery,
  { type, period, percent }: BillingEvent,
): Promise<void> {
  const id = `msg_${digest(`${indexed.policy}\n${indexed.key}\n${createdAtMs}\n${serial}`)}`;
  const timestamp = String(Math.floor(Date.now() / 1000));
  const data = { ...rowOf(indexed, period), percent };
  const body = JSON.stringify({ type, timestamp: isoTime(createdAtMs), data });
  const headers = {
    "content-type": "application/json",
    "webhook-id": id,
    "webhook-timestamp": timestamp,
    "webhook-signature": `v1,${await sign(secret, `${id}.${timestamp}.${body}`)}`,
  };
  const reply = await fetch(url, {
    method: "POST",
    headers,
    body,
    redirect: "manual",
    signal: AbortSignal.timeout(TIMEOUT_MS),
  })
    // The runtime's own message may quote the URL, which may hold a token.
    .catch(() => Promise.reject(new Error("the webhook's receiver did not answer")));
  await reply.body?.cancel();
  if (!reply.ok) throw new Error(`the webhook's receiver answered ${reply.status}`);
}

async function sign(secret: string, text: string): Promise<string> {
  const raw = signingKey(secret);
  if (!raw) throw new Error("the webhook's secret is not set, or is not whsec_ and base64");
  const key = await crypto.subtle.importKey("raw", raw, { name: "HMAC", hash: "SHA-256" }, false, ["sign"]);
  const signature = await crypto.subtle.sign("HMAC", key, new TextEncoder().encode(text));
  return btoa(String.fromCharCode(...new Uint8Array(signature)));
}
