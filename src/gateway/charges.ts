/** Settles a forwarded request: replaces the estimates that were charged before it with what it really cost. */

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
import type { OwnFailure } from "./upstream.ts";

const COST_HEADER = "weir-cost";
const COST_ITEM = /^(?:([\w.-]+)\s*=\s*)?(\$?\d+(?:\.\d+)?)$/;
const GROUPED_DIGITS = /^\$?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d+)?$/;
const NONE_STATED: ReadonlyMap<string, number> = new Map();

/** How an allowed request ended. */
interface Ending {
  /** The response's status. Undefined if the client disconnected before the upstream answered. */
  readonly status: number | undefined;
  /** True if Weir answered 502 itself, because the upstream could not be reached. */
  readonly wasUnreachable: boolean;
  /** The costs in the upstream's Weir-Cost header, by limit name. A number with no name is stored under "". */
  readonly stated: ReadonlyMap<string, number>;
  /** The bytes and tokens that were counted in the request and response bodies. */
  readonly counted: Counted;
}

/** The charges of one allowed request. Watches the response for as long as it takes to learn the real cost. */
export class RequestCharges {
  /** Present if tokens were reserved. */
  readonly metering: Metering | undefined;
  /**
   * True if settling must wait for the response to end, to free a concurrency slot or count a long upload. False when
   * `metering` is present, since that already waits for the end.
   */
  readonly awaitsEnd: boolean;
  /** Set if Weir answered for the upstream. If that could not be reached, the customer got nothing, so nothing is billed. */
  ownFailure: OwnFailure | undefined;
  /** If set before `follow`, it is told what the request cost in the end, by the name of each limit. */
  onCosted: ((costs: Record<string, number | undefined>) => void) | undefined;
  readonly #incoming: Incoming;
  readonly #results: readonly CheckResult[];

  /** `results` has one entry for each of the request's route policies, in the same order. */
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

  /** Returns the response for the client, without Weir-Cost, and arranges the settlement. Settling never throws. */
  follow(response: Response, caller: Caller): Response {
    const { request, routing, body } = this.#incoming;
    const stated = takeStatedCosts(response.headers);
    // A client's disconnect makes Weir produce a 502. That must not be free, because the upstream got the request.
    const status = response.status === 502 && request.signal.aborted ? undefined : response.status;
    const wasUnreachable = this.ownFailure === "upstream_unreachable" && status !== undefined;
    const settle = (tokens?: Counted): Promise<void> =>
      this.#settle({ status, wasUnreachable, stated, counted: { ...tokens, bytes: body.revisedBytes } });
    if (wasUnreachable) this.metering?.heard(response.status);
    if (this.metering) return this.metering.follow(response, caller, settle);
    if (this.awaitsEnd) return relay(response, caller, settle);
    if (
      wasUnreachable ||
      stated.size > 0 ||
      routing.routePolicies.some(({ route }) => route.freeStatuses.size > 0)
    )
      caller.waitUntil(settle());
    else this.onCosted?.(this.#finalCosts({ status, wasUnreachable, stated, counted: {} }));
    return response;
  }

  #finalCosts(ending: Ending): Record<string, number | undefined> {
    const entries = this.#incoming.routing.routePolicies.flatMap((routePolicy, at) => {
      const { rule, reservation, costs: estimates } = this.#results[at] as CheckResult;
      if (!reservation) return [];
      const { policy } = routePolicy;
      const actual: ActualCost = policy.guard ? {} : actualCost(routePolicy, rule, ending);
      return rule.plan.limits.map(({ name }, index) => [
        reportedName(policy.name, name),
        actual === FULL_REFUND ? 0 : (actual.costs?.get(name) ?? estimates?.[index]),
      ]);
    });
    return Object.fromEntries(entries);
  }

  async #settle(ending: Ending): Promise<void> {
    this.onCosted?.(this.#finalCosts(ending));
    await Promise.all(
      this.#incoming.routing.routePolicies.map((routePolicy, index) => {
        const result = this.#results[index];
        return result?.reservation?.settle(actualCost(routePolicy, result.rule, ending));
      }),
    );
  }
}

/** Works out what a request really cost under one policy. A limit that the result omits keeps its estimate. */
function actualCost(routePolicy: RoutePolicy, rule: Rule, ending: Ending): ActualCost {
  const { policy, route } = routePolicy;
  const { status, wasUnreachable, stated, counted } = ending;
  if (status !== undefined && route.freeStatuses.has(status)) return FULL_REFUND;
  const costs = new Map<string, number>();
  const strategies = strategiesAt(routePolicy, rule);
  for (const [index, { name, history }] of rule.plan.limits.entries()) {
    const named = stated.get(reportedName(policy.name, name)) ?? stated.get(name);
    // A cost with no name skips token and money limits, because one number cannot be in all those units at once.
    const unnamed = countsTokens(rule.strategies[index]) ? undefined : stated.get("");
    const measured = counted[strategies[index] ?? "requests"];
    // A limit without history still counts the attempt, so that an outage does not lift the rate limit.
    const cost = wasUnreachable && history ? 0 : (named ?? unnamed ?? measured);
    if (cost !== undefined) costs.set(name, cost);
  }
  return { costs };
}

/** Parses the Weir-Cost header and removes it. Malformed items are ignored, and fractions are rounded up. */
function takeStatedCosts(headers: Headers): ReadonlyMap<string, number> {
  const header = headers.get(COST_HEADER);
  if (header === null) return NONE_STATED;
  const costs = new Map<string, number>();
  headers.delete(COST_HEADER);
  // Without this, 1,000 would be read as a list, whose last item is 0.
  const list = GROUPED_DIGITS.test(header) ? header.replaceAll(",", "") : header;
  for (const item of list.split(/[,;]/, 32)) {
    const [, name = "", written = "none"] = COST_ITEM.exec(item.trim()) ?? [];
    const cost = millionthsIn(written) ?? Math.ceil(Number(written));
    if (cost <= MAX_UNITS) costs.set(name, cost);
  }
  return costs;
}
