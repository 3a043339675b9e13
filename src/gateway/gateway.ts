/** The gateway's main path: checks a request against its route's policies, forwards it, and settles its cost. */

import type { Config, Route } from "../config/model.ts";
import { Breaker } from "../http/breaker.ts";
import { addLimitHeaders, type Fields, limitHeaders } from "../http/limit-headers.ts";
import { HttpError, problem, refusal } from "../http/problem.ts";
import type { VerifyKey } from "../keys/authenticate.ts";
import { checkChain, refund } from "../limiter/chain.ts";
import type { CheckResult, Limiter } from "../limiter/limiter.ts";
import type { WorkerLog } from "../log/log.ts";
import { REQUEST_ID_HEADER } from "../log/request-id.ts";
import type { Routing } from "../policy/routing.ts";
import { InputError } from "../policy/unique-key.ts";
import type { Caller } from "../runtime.ts";
import type { Decision } from "../types.ts";
import { addressOf, type UpstreamAddress } from "./address.ts";
import { RequestCharges } from "./charges.ts";
import { addCorsHeaders, preflight } from "./cors.ts";
import { dropEchoedSecrets } from "./echoed-secrets.ts";
import { type GatewayCaller, type Identification, Incoming } from "./incoming.ts";
import { TokenRequired, tokenHeaderOf, type Verify } from "./jwt.ts";
import { explainRefusal } from "./model-refusal.ts";
import { EarlyCall, type OverlapParts } from "./overlap.ts";
import { OverlapKeys } from "./overlap-keys.ts";
import { ownUsage } from "./own-usage.ts";
import { logForwarded, logOwnAnswer, logRejection } from "./request-log.ts";
import { callUpstream, echo, type OwnFailure, type Service } from "./upstream.ts";
import { UpstreamHeaders } from "./upstream-headers.ts";

interface GatewayParts {
  readonly config: Config;
  readonly limiter: Limiter;
  readonly log: WorkerLog;
  /** Throws a 503 if the binding is missing. */
  readonly service: (binding: string) => Service;
  readonly secret: (name: string) => string;
  readonly verify: Verify | undefined;
  readonly verifyKey: VerifyKey;
}

/** Serves every request that is not for one of Weir's own routes. `#answer` lists the steps. */
export class Gateway {
  readonly #parts: GatewayParts;
  readonly #identification: Identification;
  readonly #upstreamHeaders: UpstreamHeaders;
  /** Undefined unless a route has `overlap`. */
  readonly #overlap: OverlapParts | undefined;
  readonly #breakers = new Map<Route, Breaker>();

  constructor(parts: GatewayParts) {
    const { config, secret, service, verify, verifyKey } = parts;
    this.#parts = parts;
    this.#identification = {
      ipHeader: config.ipHeader,
      tokenHeader: tokenHeaderOf(config.jwt),
      llm: config.llm,
      verify,
      apiKeys: config.apiKeys,
      verifyKey,
    };
    this.#upstreamHeaders = new UpstreamHeaders(config, secret);
    this.#overlap = config.routes.some(({ overlaps }) => overlaps)
      ? { keys: new OverlapKeys(config.routes), upstreamHeaders: this.#upstreamHeaders, service }
      : undefined;
    for (const route of config.routes)
      if (route.breaker) this.#breakers.set(route, new Breaker(route.breaker));
  }

  fetch(request: Request, routing: Routing, caller: GatewayCaller): Response | Promise<Response> {
    const { cors } = this.#parts.config;
    const incoming = new Incoming(request, routing, this.#identification, caller);
    if (this.#parts.log.isVerbose) incoming.startedAtMs = Date.now();
    const preflightResponse = cors && preflight(cors, request);
    if (preflightResponse) {
      logOwnAnswer(this.#parts.log, incoming, preflightResponse.status, []);
      return finish(incoming, preflightResponse);
    }

    const answering = this.#answer(incoming, caller).then(
      (response) => finish(incoming, response),
      (error: unknown) => finish(incoming, this.#fail(incoming, error)),
    );
    // Whatever was charged must be settled even if the client has gone.
    caller.waitUntil(answering);
    if (!cors) return answering;
    return answering.then((response) => {
      addCorsHeaders(cors, request, response.headers);
      return response;
    });
  }

  /** Takes one request through every step, from validation to settlement. */
  async #answer(incoming: Incoming, caller: Caller): Promise<Response> {
    const { request, routing } = incoming;
    const { route, routePolicies } = routing;

    // Reject a request that could not be forwarded, before anything is charged.
    requireForwardable(incoming);
    if (route.upstream.kind === "service") this.#parts.service(route.upstream.binding);
    const address = addressOf(routing);
    const breaker = this.#breakers.get(route);
    if (breaker?.waitMs(Date.now())) return this.#circuitOpen(breaker, incoming, caller);

    // Identify the caller and check each policy. The chain stops at a refusal, so only the last result can be one.
    // Under `overlap`, the upstream call may start on the way.
    const early = this.#overlap && EarlyCall.for(this.#overlap, incoming, address, breaker);
    const results = await this.#check(incoming, caller, early);
    if (!early) this.#overlap?.keys.learn(results, route);
    const last = results.at(-1);
    if (last && !last.decision.allowed) return this.#refuse(incoming, last, results.length - 1);
    if (route.upstream.kind === "not_found") throw new HttpError(404, "This API has no such endpoint.");
    const shown = results.filter((_result, index) => !routePolicies[index]?.policy.guard);
    const withLimits = (response: Response): Response => {
      addLimitHeaders(response.headers, this.#limitHeaders(shown.map(({ decision }) => decision)));
      return response;
    };
    if (route.upstream.kind === "usage") {
      const usage = await ownUsage(this.#parts.limiter, route.upstream.policy, results, caller);
      logOwnAnswer(this.#parts.log, incoming, usage.status, results);
      return withLimits(usage);
    }

    // Forward the request. A recovering circuit allows one trial call. The trial is claimed only after the checks, so
    // that a request which a limit refuses cannot use it up.
    const charges = new RequestCharges(incoming, results);
    const send =
      early?.take(charges) ??
      (await this.#prepare(incoming, address, results, charges).catch((error: unknown) => {
        caller.waitUntil(refund(results));
        throw error;
      }));
    const reportToBreaker = breaker?.begin(Date.now());
    if (breaker && !reportToBreaker) {
      early?.cancel();
      caller.waitUntil(refund(results));
      return this.#circuitOpen(breaker, incoming, caller);
    }
    const response = await send();
    dropEchoedSecrets(response.headers, route, this.#parts.secret);
    if (response.status >= 500 && !request.signal.aborted)
      this.#parts.limiter.countUpstreamFailure(results, caller);
    if (reportToBreaker && !request.signal.aborted) reportToBreaker(response.status < 500, Date.now());
    logForwarded(this.#parts.log, incoming, response.status, results, charges);

    // Settle the charges, once the real cost is known.
    return charges.follow(withLimits(response), caller);
  }

  #check(incoming: Incoming, caller: Caller, early: EarlyCall | undefined): Promise<CheckResult[]> {
    const { routing, body } = incoming;
    const checks = routing.routePolicies.map((routePolicy) => incoming.policyCheck(routePolicy));
    const checking = checkChain(
      this.#parts.limiter,
      early?.startedBy(checks) ?? checks,
      caller,
      body.declaredBytes,
    );
    return early?.confirmedBy(checking) ?? checking;
  }

  /**
   * Answers a request while the route's circuit is open. The metrics count it as an upstream failure. Otherwise an outage
   * would look like a drop in traffic.
   */
  #circuitOpen(breaker: Breaker, incoming: Incoming, caller: Caller): Response {
    const { request, requestId } = incoming;
    const code = "circuit_open";
    this.#parts.limiter.countUpstreamFailure([], caller);
    logRejection(this.#parts.log, incoming, 503, code);
    const particulars = {
      code,
      waitMs: breaker.waitMs(Date.now()),
      cause: { reason: code },
      request,
      requestId,
    };
    return problem(
      503,
      "The upstream keeps failing, so requests to it are paused. Try again later.",
      particulars,
    );
  }

  /** Answers a request whose handling has thrown. */
  #fail(incoming: Incoming, error: unknown): Response {
    const { request, requestId } = incoming;
    if (error instanceof InputError || error instanceof HttpError) {
      const response = asProblem(error, request, requestId);
      if (error instanceof TokenRequired) response.headers.set("www-authenticate", error.challenge);
      logRejection(this.#parts.log, incoming, response.status, error.code);
      return response;
    }
    const message = "Weir failed to handle this request.";
    this.#parts.log.error({ source: "internal", message, requestId }, error);
    return problem(500, message, { request, requestId });
  }

  /** Answers a request that the route policy at `index` has refused. */
  #refuse(
    { request, requestId, routing, meteredCall }: Incoming,
    result: CheckResult,
    index: number,
  ): Response {
    const { decision, readings } = result;
    const routePolicy = routing.routePolicies[index];
    const involvesEstimates = meteredCall || readings?.some(({ reserved }) => reserved);
    return refusal(decision, this.#limitHeaders([decision]), {
      request,
      requestId,
      leastRetryMs: this.#parts.config.policies.get(decision.policy)?.retryDelayMs,
      explanation:
        routePolicy && involvesEstimates ? explainRefusal(result, routePolicy, meteredCall) : undefined,
    });
  }

  /** Builds the upstream request and returns a function that sends it. Building can throw, but sending never does. */
  async #prepare(
    incoming: Incoming,
    address: UpstreamAddress,
    results: readonly CheckResult[],
    charges: RequestCharges,
  ): Promise<() => Promise<Response>> {
    const decisions = results.map(({ decision }) => decision);
    const { metering, awaitsEnd } = charges;
    if (incoming.routing.route.upstream.kind === "echo")
      return () => echo(incoming, address, decisions.at(-1), metering);
    const headers = await this.#upstreamHeaders.for(incoming, address, decisions);
    metering?.prepare(headers);
    const outgoing = {
      address,
      headers,
      keepsEncoding: awaitsEnd,
      listener: metering,
      onFailure(code: OwnFailure) {
        charges.ownFailure = code;
      },
    };
    return () => callUpstream(incoming, outgoing, this.#parts.service);
  }

  #limitHeaders(decisions: readonly Decision[]): Fields {
    return limitHeaders(decisions, this.#parts.config.headers, Date.now());
  }
}

/** The last step for every answer. */
function finish({ body, requestId }: Incoming, response: Response): Response {
  body.release();
  response.headers.set(REQUEST_ID_HEADER, requestId);
  return response;
}

function requireForwardable({ request: { method }, routing, body }: Incoming): void {
  if (body.declaredBytes !== 0 && (method === "GET" || method === "HEAD"))
    throw new HttpError(400, `A ${method} request cannot be forwarded with a body.`);
  // The reply to TRACE repeats the request, which would show the client any secrets in `upstream_headers`.
  if (method === "TRACE" && routing.route.upstreamHeaders.size > 0)
    throw new HttpError(405, "TRACE is not forwarded.");
}

/** Converts an error that a client may see into a problem response. Any other error is thrown again. */
export function asProblem(error: unknown, request?: Request, requestId?: string): Response {
  if (error instanceof InputError)
    return problem(400, error.message, { code: error.code, request, requestId });
  if (error instanceof HttpError) return problem(error.status, error.message, { request, requestId });
  throw error;
}
