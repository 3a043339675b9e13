import { reportedName } from "../config/limit.ts";
import type { Rule } from "../config/model.ts";
import { millionthsIn } from "../config/money.ts";
import { countsTokens } from "../config/strategy.ts";
import { MAX_UNITS } from "../config/values.ts";
import { type ActualCost, FULL_REFUND } from "../ledger/settle.ts";
import type { CheckResult } from "../limiter/limiter.ts";
import { strategiesAt } from "../policy/costs.ts";
import type { RoutePolicy } from "../policy/routing.ts";
import type { Caller } from "../runtime.ts";
import type { Incoming } from "./incoming.ts";
import { type Counted, Metering } from "./metering.ts";
import { relay } from "./relay.ts";

const COST_HEADER = "weir-cost";
const COST_ITEM = /^(?:([\w.-]+)\s*=\s*)?(\$?\d+(?:\.\d+)?)$/;
const NONE_STATED: ReadonlyMap<string, number> = new Map();

/** What became of a request that was let through. */
interface Ending {
  /** Undefined if the client left before there was one. */
  readonly status: number | undefined;
  /** True if Weir answered 502 itself, because the upstream could not be reached. */
  readonly wasUnreachable: boolean;
  /** From Weir-Cost, by limit name. A bare number is under the empty name. */
  readonly stated: ReadonlyMap<string, number>;
  /** What watching the bodies found. */
  readonly counted: Counted;
}

/** Brings a request's charges to what it really cost. Whatever has to watch a body for that is joined in here. */
export class RequestCharges {
  /** Present if tokens were reserved. */
  readonly metering: Metering | undefined;
  /** True if the reply is not read, but the cost is known, or a slot is free, only once its body has ended. */
  readonly awaitsEnd: boolean;
  readonly #incoming: Incoming;
  readonly #results: readonly CheckResult[];
  #wasUnreachable = false;

  /** `outcomes` has one for each of the request's gates. */
  constructor(incoming: Incoming, results: readonly CheckResult[]) {
    this.#incoming = incoming;
    this.#results = results;
    const call = incoming.meteredCall;
    this.metering =
      call && results.some(({ reservation }) => reservation?.ticket) ? new Metering(call) : undefined;
    this.awaitsEnd =
      !this.metering &&
      (incoming.body.revisedBytes !== undefined || results.some(({ reservation }) => reservation?.holdsSlot));
  }

  /** Notes that the upstream could not be reached. The customer got nothing, so nothing is billed. */
  unreachable(): void {
    this.#wasUnreachable = true;
  }

  /** The response for the client, without Weir-Cost. Settling follows it, and never fails. */
  follow(response: Response, caller: Caller): Response {
    const { request, routing, body } = this.#incoming;
    const stated = takeStatedCosts(response.headers);
    // Hanging up causes a 502 of Weir's own, which must not be free: the upstream has had the request.
    const status = response.status === 502 && request.signal.aborted ? undefined : response.status;
    const wasUnreachable = this.#wasUnreachable && status !== undefined;
    const settle = (tokens?: Counted): Promise<void> =>
      this.#settle({ status, wasUnreachable, stated, counted: { ...tokens, bytes: body.revisedBytes } });
    if (this.metering) return this.metering.follow(response, caller, settle);
    if (this.awaitsEnd) return relay(response, caller, settle);
    if (
      wasUnreachable ||
      stated.size > 0 ||
      routing.routePolicies.some(({ route }) => route.freeStatuses.size > 0)
    )
      caller.waitUntil(settle());
    return response;
  }

  async #settle(ending: Ending): Promise<void> {
    await Promise.all(
      this.#incoming.routing.routePolicies.map((routePolicy, index) => {
        const result = this.#results[index];
        return result?.reservation?.settle(actualCost(routePolicy, result.rule, ending));
      }),
    );
  }
}

/** What a request really cost one policy. A limit that is left out keeps its estimate. */
function actualCost(routePolicy: RoutePolicy, rule: Rule, ending: Ending): ActualCost {
  const { policy, route } = routePolicy;
  const { status, wasUnreachable, stated, counted } = ending;
  if (status !== undefined && route.freeStatuses.has(status)) return FULL_REFUND;
  const costs = new Map<string, number>();
  const strategies = strategiesAt(routePolicy, rule);
  for (const [index, { name, history }] of rule.plan.limits.entries()) {
    const named = stated.get(reportedName(policy.name, name)) ?? stated.get(name);
    // One bare number cannot be requests, tokens and money at once.
    const bare = countsTokens(rule.strategies[index]) ? undefined : stated.get("");
    // A limit without history still counts the attempt, so that an outage does not lift the rate limit.
    const cost = wasUnreachable && history ? 0 : (named ?? bare ?? counted[strategies[index] ?? "requests"]);
    if (cost !== undefined) costs.set(name, cost);
  }
  return { costs };
}

/** Items that are not a cost are left out, and fractions rounded up. */
function takeStatedCosts(headers: Headers): ReadonlyMap<string, number> {
  const header = headers.get(COST_HEADER);
  if (header === null) return NONE_STATED;
  const costs = new Map<string, number>();
  headers.delete(COST_HEADER);
  for (const item of header.split(/[,;]/, 32)) {
    const [, name = "", written = "none"] = COST_ITEM.exec(item.trim()) ?? [];
    const cost = millionthsIn(written) ?? Math.ceil(Number(written));
    if (cost <= MAX_UNITS) costs.set(name, cost);
  }
  return costs;
}
