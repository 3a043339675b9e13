/** Sends an allowed request to its upstream: a URL, the origin, a service binding or the built-in echo. */
import { isUnreachable } from "../http/breaker.ts";
import { problem } from "../http/problem.ts";
import { targetOf } from "../policy/routing.ts";
import type { Decision } from "../types.ts";
import { linksThroughGateway, throughGateway, type UpstreamAddress } from "./address.ts";
import type { Incoming } from "./incoming.ts";
import { UpstreamTimeout } from "./upstream-timeout.ts";

/** The status that a listener is given if the client disconnected before the call began. */
const NEVER_SENT = 499;

export interface Service {
  fetch(url: string, init: RequestInit): Promise<Response>;
}

/** An observer that needs the reply even if the client disconnects, such as the token meter. */
export interface Listener {
  /** How long the call goes on once the client has left. */
  readonly lingerMs: number;
  /** Receives the upstream's status, or Cloudflare's if it could not connect. Not called if there is neither. */
  heard(status: number): void;
}

export type OwnFailure = "upstream_unreachable" | "upstream_timeout";

interface Outgoing {
  readonly address: UpstreamAddress;
  readonly headers: Headers;
  /** Leave the reply's body compressed, so that reading it on its way does not change it. */
  readonly keepsEncoding: boolean;
  readonly listener: Listener | undefined;
  /** Ends the call, in place of the client's own signal. */
  readonly signal?: AbortSignal;
  /** Called if Weir answers 502 or 504 itself. */
  onFailure(code: OwnFailure): void;
}

/** Forwards a request, and returns a response with mutable headers. A failure gives a 502, and a timeout a 504. */
export async function callUpstream(
  { request, requestId, routing: { route }, body }: Incoming,
  { address, headers, keepsEncoding, listener, signal = request.signal, onFailure }: Outgoing,
  service: (binding: string) => Service,
): Promise<Response> {
  const { upstream } = route;
  const encoding = keepsEncoding ? "manual" : "automatic";
  const timeout = new UpstreamTimeout(signal, route.upstreamTimeoutMs, listener?.lingerMs);
  const send = async (): Promise<Response> => {
    const sent = body.forward();
    const init: RequestInit = {
      method: request.method,
      headers,
      body: sent instanceof ReadableStream ? timeout.uploading(sent, body.declaredBytes) : sent,
      // Following a redirect would send the client's credentials wherever it pointed.
      redirect: "manual",
      signal: timeout.signal,
      encodeResponseBody: encoding,
    };
    if (upstream.kind === "service")
      return service(upstream.binding).fetch(address.url, { ...init, cf: request.cf });
    // `fetch` reads through the zone's cache, which does not know that an API key makes a reply private.
    if (upstream.kind === "url" && !route.upstreamCache) init.cache = "no-store";
    const reply = await fetch(address.url, init);
    if (!isUnreachable(reply.status)) return reply;
    listener?.heard(reply.status);
    await reply.body?.cancel();
    throw new Error("Cloudflare could not reach the upstream");
  };

  if (request.signal.aborted) listener?.heard(NEVER_SENT);
  try {
    const reply = await timeout.awaiting(send());
    listener?.heard(reply.status);
    const response = new Response(reply.body, keepsEncoding ? asEncoded(reply) : reply);
    for (const name of ["location", "content-location"]) {
      const location = response.headers.get(name);
      if (location) response.headers.set(name, throughGateway(location, address));
    }
    const links = response.headers.get("link");
    if (links) response.headers.set("link", linksThroughGateway(links, address));
    return response;
  } catch {
    onFailure(timeout.hasTimedOut ? "upstream_timeout" : "upstream_unreachable");
    if (timeout.hasTimedOut)
      return problem(504, "The upstream did not answer in time.", { request, requestId });
    return problem(502, "The upstream could not be reached.", { request, requestId });
  }
}

/** The built-in upstream, which shows what Weir made of a request. */
export async function echo(
  { request, requestId, routing, body }: Incoming,
  address: UpstreamAddress,
  decision: Decision | undefined,
  listener: Listener | undefined,
): Promise<Response> {
  const sent = body.forward();
  try {
    if (sent instanceof ReadableStream) await sent.pipeTo(new WritableStream());
  } catch {
    return problem(400, "The request body could not be read.", { requestId });
  }
  listener?.heard(200);
  const path = address.prefix ? targetOf(address.url).split("?")[0] : routing.path;
  return Response.json({ upstream: "echo", method: request.method, path, decision: decision ?? null });
}

function asEncoded({ status, statusText, headers, webSocket }: Response): ResponseInit {
  return { status, statusText, headers, webSocket, encodeBody: "manual" };
}
