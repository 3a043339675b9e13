/** Decides which calls are identical, for `dedupe`. */
import { copyBody } from "./bodies.ts";
import { demand } from "./options.ts";
import type { OutboundCall } from "./quota.ts";

/** The largest body, of a request or a response, that a shared call may have. */
export const MAX_SHARED_BYTES = 1_048_576;
/** The longest that such a body may take to arrive. */
export const MAX_SHARED_BODY_MS = 5000;

/** These headers only label a call. Every other header is compared, because any of them could be a credential. */
const TRACING_HEADER =
  /^(traceparent|tracestate|baggage|sentry-trace|cf-ray|x-amzn-trace-id|(x-|weir-)?(request|correlation)-id)$/;

/** Returns a hash, so that no credential is kept. Returns undefined for a call that is not to be shared. */
export async function fingerprintOf(
  { settings, key }: OutboundCall,
  request: Request,
): Promise<string | undefined> {
  const { dedupe, policy = "default", limit, maxWaitMs, timeoutMs, retries } = settings;
  // A follower takes the leader's waits and failures, so calls that would treat those differently are kept apart.
  const scope = JSON.stringify([policy, limit, key, maxWaitMs > 0, timeoutMs, retries]);
  if (typeof dedupe === "function") {
    const given = await dedupe(request.clone() as Request);
    if (!given) return undefined;
    demand(typeof given === "string", "The dedupe function must return a string, or nothing.");
    return hash([scope, given]);
  }
  const body = await copyBody(request, MAX_SHARED_BYTES, MAX_SHARED_BODY_MS);
  const headers = [...request.headers].filter(([name]) => !TRACING_HEADER.test(name));
  return (
    body && hash([JSON.stringify([scope, request.method, request.url, request.redirect, headers]), body])
  );
}

async function hash(parts: (string | ArrayBuffer)[]): Promise<string> {
  const digest = await crypto.subtle.digest("SHA-256", await new Blob(parts).arrayBuffer());
  return new Uint32Array(digest).join();
}
