/**
 * Lets identical calls share one request. The first call leads, and the others follow it.
 *
 * In a Worker, a promise, timer or stream belongs to the request that made it, and stops without notice when that request
 * ends. So the calls share only plain data, and each follower waits on a promise and a timer of its own. The leader's
 * timer counts beats. If the beats stop, a follower takes over.
 */
import { CircuitOpenError, RateLimitedError } from "../errors.ts";
import { unlessAborted } from "../waiting.ts";
import { sendWithRetries } from "./attempts.ts";
import { copyBody } from "./bodies.ts";
import { fingerprintOf, MAX_SHARED_BODY_MS, MAX_SHARED_BYTES } from "./fingerprint.ts";
import type { OutboundCall } from "./quota.ts";

/** How long a result is given to later calls. */
const KEPT_MS = 500;
/** How long a running request takes new followers. Without this bound, one that hangs would catch every later call. */
const JOINABLE_MS = 30_000;
const BEAT_MS = 250;
/** Beats are counted rather than timed, so that a busy isolate does not make a live leader look gone. */
const MAX_MISSED_BEATS = 4;
const MAX_FLIGHTS = 1000;
const MAX_FOLLOWERS = 1000;
const MAX_KEPT_BYTES = 16 * MAX_SHARED_BYTES;

interface CopiedReply extends Pick<Response, "status" | "statusText" | "url" | "redirected"> {
  readonly headers: [string, string][];
  readonly body: ArrayBuffer | null;
}

/** With neither field, the response could not be copied, and each follower sends its own request. */
type Result = { readonly reply?: CopiedReply } | { readonly error: unknown };

/** A shared request, while it runs and for a short time afterwards. */
interface Flight {
  readonly requestId: string;
  /** Each function wakes one follower. */
  readonly followers: Set<() => void>;
  beats: number;
  joinableUntilMs: number;
  keptBytes: number;
  result?: Result;
}

/** By fingerprint, oldest first. */
const flights = new Map<string, Flight>();

export async function sendShared(call: OutboundCall, request: Request): Promise<Response> {
  const fingerprint = await unlessAborted(fingerprintOf(call, request), request.signal);
  while (fingerprint) {
    const flight = flights.get(fingerprint);
    if (!flight || Date.now() > flight.joinableUntilMs || flight.followers.size >= MAX_FOLLOWERS)
      return lead(call, request, fingerprint);
    const result = await follow(flight, request.signal);
    if (!result) continue;
    const deduped = { type: "deduped", request, sharedWith: flight.requestId } as const;
    if ("error" in result) {
      call.emit(deduped);
      throw result.error;
    }
    if (!result.reply) break;
    call.emit(deduped);
    return responseFrom(result.reply);
  }
  return sendWithRetries(call, request);
}

/** Sends the request. It goes on after the leader's own signal has fired, for as long as it has a follower. */
function lead(call: OutboundCall, request: Request, fingerprint: string): Promise<Response> {
  const flight: Flight = {
    requestId: call.requestId,
    followers: new Set(),
    beats: 0,
    joinableUntilMs: Date.now() + JOINABLE_MS,
    keptBytes: 0,
  };
  flights.delete(fingerprint);
  flights.set(fingerprint, flight);
  prune();

  const shared = new AbortController();
  const sending = sendWithRetries(call, new Request(request, { signal: shared.signal }));
  const stopIfUnwanted = (): void => {
    if (!request.signal.aborted || flight.followers.size > 0) return;
    if (!flight.result) flight.joinableUntilMs = 0;
    shared.abort(request.signal.reason);
  };
  request.signal.addEventListener("abort", stopIfUnwanted);
  const heartbeat = setInterval(() => {
    flight.beats += 1;
    stopIfUnwanted();
  }, BEAT_MS);

  async function share(): Promise<void> {
    const result = await sending.then(copyReply).catch((error: unknown) => ({ error }));
    clearInterval(heartbeat);
    flight.result = result;
    flight.keptBytes = ("reply" in result && result.reply?.body?.byteLength) || 0;
    // Neither the leader's own abort nor a refusal to send is an answer for a later call.
    const error = "error" in result && result.error;
    const wasNotSent = error instanceof CircuitOpenError || error instanceof RateLimitedError;
    flight.joinableUntilMs = shared.signal.aborted || wasNotSent ? 0 : Date.now() + KEPT_MS;
    for (const wake of flight.followers) wake();
    flight.followers.clear();
    stopIfUnwanted();
    prune();
  }
  // The leader waits for the copy, because its Worker request may end as soon as it has the response.
  const sharing = share();
  call.settings.waitUntil?.(sharing);
  return unlessAborted(
    sharing.then(() => sending),
    request.signal,
  );
}

/** Returns the flight's result, or undefined if its leader has gone. */
async function follow(flight: Flight, signal: AbortSignal): Promise<Result | undefined> {
  let missedBeats = 0;
  while (!flight.result && missedBeats < MAX_MISSED_BEATS) {
    const { beats } = flight;
    let wake = (): void => {};
    const woken = new Promise<void>((resolve) => {
      wake = resolve;
    });
    const timer = setTimeout(() => wake(), BEAT_MS);
    flight.followers.add(wake);
    try {
      await unlessAborted(woken, signal);
    } finally {
      clearTimeout(timer);
      flight.followers.delete(wake);
    }
    missedBeats = flight.beats === beats ? missedBeats + 1 : 0;
  }
  if (!flight.result) flight.joinableUntilMs = 0;
  return flight.result;
}

/** Drops the flights that nobody can join, and the oldest ones beyond the bounds. Followers keep their own reference. */
function prune(): void {
  const nowMs = Date.now();
  let count = 0;
  let keptBytes = 0;
  for (const [fingerprint, flight] of [...flights].reverse()) {
    const fits = count < MAX_FLIGHTS && keptBytes + flight.keptBytes <= MAX_KEPT_BYTES;
    if (fits && nowMs <= flight.joinableUntilMs) {
      count += 1;
      keptBytes += flight.keptBytes;
    } else flights.delete(fingerprint);
  }
}

async function copyReply(response: Response): Promise<Result> {
  const { status, statusText, url, redirected } = response;
  // A Response cannot be made with any other status.
  if (status < 200 || status > 599) return {};
  const body = response.body && (await copyBody(response, MAX_SHARED_BYTES, MAX_SHARED_BODY_MS));
  if (body === undefined) return {};
  return { reply: { status, statusText, url, redirected, headers: [...response.headers], body } };
}

function responseFrom({ body, url, redirected, ...init }: CopiedReply): Response {
  return Object.defineProperties(new Response(body?.slice(0), init), {
    url: { value: url },
    redirected: { value: redirected },
  });
}
