import { reportedName } from "../config/limit.ts";
import { millionthsIn } from "../config/money.ts";
import { countsTokens } from "../config/strategy.ts";
import { MAX_UNITS } from "../config/values.ts";
import type { ActualCost } from "../ledger/settle.ts";
import type { Charged, Outcome } from "../limiter/outcome.ts";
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
  readonly #outcomes: readonly Outcome[];

  /** `outcomes` has one for each of the request's gates. */
  constructor(incoming: Incoming, outcomes: readonly Outcome[]) {
    this.#incoming = incoming;
    this.#outcomes = outcomes;
    const call = incoming.meteredCall;
    this.metering = call && outcomes.some(({ charge }) => charge?.ticket) ? new Metering(call) : undefined;
    this.awaitsEnd =
      !this.metering &&
      (incoming.body.revisedBytes !== undefined || outcomes.some(({ charge }) => charge?.holdsSlot));
  }

  /** The response for the client, without Weir-Cost. Settling follows it, and never fails. */
  follow(response: Response, caller: Caller): Response {
    const { request, routing, body } = this.#incoming;
    const stated = takeStatedCosts(response.headers);
    // Hanging up causes a 502 of Weir's own, which must not be free: the upstream has had the request.
    const status = response.status === 502 && request.signal.aborted ? undefined : response.status;
    const settle = (tokens?: Counted): Promise<void> =>
      this.#settle({ status, stated, counted: { ...tokens, bytes: body.revisedBytes } });
    if (this.metering) return this.metering.follow(response, caller, settle);
    if (this.awaitsEnd) return relay(response, caller, settle);
    if (stated.size > 0 || routing.routePolicies.some(({ route }) => route.freeStatuses.size > 0))
      caller.waitUntil(settle());
    return response;
  }

  async #settle(ending: Ending): Promise<void> {
    await Promise.all(
      this.#incoming.routing.routePolicies.map((routePolicy, index) => {
        const charge = this.#outcomes[index]?.charge;
        const actual = charge && actualCost(charge, routePolicy, ending);
        return (actual || charge?.ticket) && charge?.settle(actual ?? {});
      }),
    );
  }
}

/** Undefined if the estimate stands. */
function actualCost(
  { policy, rule }: Charged,
  routePolicy: RoutePolicy,
  { status, stated, counted }: Ending,
): ActualCost | undefined {
  if (status !== undefined && routePolicy.route.freeStatuses.has(status)) return { cost: 0 };
  const costs = new Map<string, number>();
  const strategies = strategiesAt(routePolicy, rule);
  for (const [index, { name }] of rule.plan.limits.entries()) {
    const named = stated.get(reportedName(policy.name, name)) ?? stated.get(name);
    // One bare number cannot be requests, tokens and money at once.
    const bare = countsTokens(rule.strategies[index]) ? undefined : stated.get("");
    const cost = named ?? bare ?? counted[strategies[index] ?? "requests"];
    if (cost !== undefined) costs.set(name, cost);
  }
  return costs.size > 0 ? { costs } : undefined;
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
