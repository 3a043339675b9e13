import type { Upstream } from "../config/model.ts";
import type { Gate } from "../policy/routing.ts";
import type { Decision } from "../types.ts";
import type { Body } from "./body.ts";

export interface Service {
  fetch(url: string, init: RequestInit): Promise<Response>;
}

export interface Exchange {
  readonly request: Request;
  readonly url: URL;
  readonly body: Body;
  readonly gates: readonly Gate[];
  readonly decisions: readonly Decision[];
}

/** Sends the request on. The response's headers can be changed. Throws if the upstream cannot be reached. */
export async function callUpstream(
  upstream: Upstream,
  exchange: Exchange,
  service: (binding: string) => Service,
): Promise<Response> {
  if (upstream.kind === "echo") return echo(exchange);
  const { request, url, body, gates } = exchange;
  const init: RequestInit = {
    method: request.method,
    headers: forwardedHeaders(request.headers, gates),
    body: body.forward(),
    // Following a redirect would send the client's credentials wherever it pointed.
    redirect: "manual",
    signal: relayed(request.signal),
  };
  // Joined as text: resolved as a reference, a path such as //other.example would name a host.
  const target = upstream.kind === "url" ? upstream.base + url.pathname + url.search : request.url;
  const response = await (upstream.kind === "service"
    ? service(upstream.binding).fetch(target, init)
    : fetch(target, init));
  return new Response(response.body, response);
}

/** The runtime ignores an incoming request's own signal when it is given to `fetch`. */
function relayed(signal: AbortSignal): AbortSignal {
  const controller = new AbortController();
  if (signal.aborted) controller.abort();
  signal.addEventListener("abort", () => controller.abort(), { once: true });
  return controller.signal;
}

/** The client's headers, changed only where the upstream might otherwise not see the value that was keyed. */
function forwardedHeaders(sent: Headers, gates: readonly Gate[]): Headers {
  const headers = new Headers(sent);
  // It can name headers for the next proxy to drop.
  headers.delete("connection");
  for (const { source, field } of gates.flatMap(({ policy }) => policy.keyParts)) {
    const name =
      source === "header" ? field : source === "$bearer" || source === "$jwt" ? "authorization" : undefined;
    const value = name && headers.get(name);
    // A repeated header was keyed as one joined value, so it travels as one.
    if (name && value?.includes(",")) headers.set(name, value);
  }
  return headers;
}

async function echo({ request, url, body, decisions }: Exchange): Promise<Response> {
  const sent = body.forward();
  if (sent instanceof ReadableStream) await sent.pipeTo(new WritableStream());
  const message = "Weir let this request through. Set upstream in limits.yaml to reach your API.";
  return Response.json({
    message,
    method: request.method,
    path: url.pathname,
    decision: decisions.at(-1) ?? null,
  });
}
