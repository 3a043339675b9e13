/** Sends a call: each attempt passes the circuit and the quota, has a timeout, and may be retried. */
import { isUnreachable } from "../../http/breaker.ts";
import { release } from "../client.ts";
import { CircuitOpenError } from "../errors.ts";
import { pause, unlessAborted } from "../waiting.ts";
import { discard } from "./bodies.ts";
import { withBreaker } from "./circuits.ts";
import type { OutboundSettings } from "./options.ts";
import { acquire, type OutboundCall, releaseAfter, reportQuota } from "./quota.ts";

const IDEMPOTENT = ["GET", "HEAD", "OPTIONS", "PUT", "DELETE"];
const WORTH_RETRYING = [408, 429, 500, 502, 503, 504];
const LONGEST_BACKOFF_MS = 10_000;

/** When the retries are used up, this returns the last response or throws the last error. */
export async function sendWithRetries(call: OutboundCall, request: Request): Promise<Response> {
  const { retries, backoffMs, maxWaitMs } = call.settings;
  const isRepeatable = IDEMPOTENT.includes(request.method) || request.headers.has("idempotency-key");
  for (let retry = 0; ; retry += 1) {
    const isLast = !isRepeatable || !(retry < retries);
    // In Node, a garbage collection can cut a clone's signal off from the original's, so the signal is given again.
    const sent = isLast ? request : new Request(request.clone() as Request, { signal: request.signal });
    const { response, error, waitMs } = await sendOnce(call, sent, retry + 1);
    if (response && (isLast || waitMs > maxWaitMs || !WORTH_RETRYING.includes(response.status)))
      return response;
    if (isLast) throw error;
    if (response) discard(response);
    else call.emit({ type: "error", request, error });
    const jitteredMs = Math.min(backoffMs * 2 ** retry, LONGEST_BACKOFF_MS) * (1 - Math.random() / 2);
    call.emit({ type: "retry", request, attempt: retry + 2, waitMs: Math.round(waitMs + jitteredMs) });
    await pause(waitMs + jitteredMs, request.signal);
  }
}

/** Returns an error that a retry might cure, and throws any other. `waitMs` is the wait that the response asks for. */
async function sendOnce(
  call: OutboundCall,
  request: Request,
  attempt: number,
): Promise<{ response?: Response; error?: unknown; waitMs: number }> {
  const { client, settings, emit } = call;
  const openMs = (): number => withBreaker(settings, call, (breaker) => breaker.waitMs(Date.now())) ?? 0;
  if (openMs()) throw new CircuitOpenError(openMs());
  const decision = await acquire(call, request);
  const finish = withBreaker(settings, call, (breaker) => breaker.begin(Date.now()));
  if (settings.circuitBreaker && !finish) {
    await release(client, decision, 0);
    throw new CircuitOpenError(openMs());
  }
  const report = (succeeded: boolean): void =>
    withBreaker(settings, call, () => finish?.(succeeded, Date.now()));
  try {
    emit({ type: "request", request, attempt });
    const startMs = Date.now();
    const response = reached(await sendInTime(settings, request));
    const { status } = response;
    emit({ type: "response", request, attempt, response, status, durationMs: Date.now() - startMs });
    report(status < 500);
    const waitMs = await reportQuota(call, decision, response);
    return { response: await releaseAfter(call, decision, response, request.signal), waitMs };
  } catch (error) {
    if (request.signal.reason?.name !== "AbortError") report(false);
    await release(client, decision);
    if (request.signal.aborted) throw error;
    return { error, waitMs: 0 };
  }
}

/** Rejects with a TimeoutError if the headers take longer than `timeoutMs`, even if `fetch` ignores its signal. */
async function sendInTime({ timeoutMs, fetch: send }: OutboundSettings, request: Request): Promise<Response> {
  if (!timeoutMs) return send(request);
  const deadline = new AbortController();
  const signal = AbortSignal.any([request.signal, deadline.signal]);
  const sending = Promise.resolve(send(new Request(request, { signal })));
  const timer = setTimeout(() => {
    deadline.abort(new DOMException(`No response came within timeoutMs (${timeoutMs}).`, "TimeoutError"));
  }, timeoutMs);
  try {
    return await unlessAborted(sending, signal);
  } catch (error) {
    sending.then(discard, () => {});
    throw error;
  } finally {
    clearTimeout(timer);
  }
}

/** Throws for Cloudflare's own page about a server that it could not reach, as `fetch` does elsewhere. */
function reached(response: Response): Response {
  const { status } = response;
  if (!isUnreachable(status)) return response;
  discard(response);
  const error = new TypeError(`The server could not be reached (${status}).`);
  throw Object.assign(error, { code: "upstream_unreachable", status });
}
