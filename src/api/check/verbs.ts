/** The operations of the check API, which HTTP, service bindings and the in-process client all share. */
import { byCheckOrder } from "../../config/api-keys.ts";
import type { Config, Policy } from "../../config/model.ts";
import type { Path } from "../../config/problems.ts";
import type { VerifyKey } from "../../keys/authenticate.ts";
import { checkChain, refund } from "../../limiter/chain.ts";
import type { CheckResult, Limiter } from "../../limiter/limiter.ts";
import { readTicket } from "../../limiter/ticket.ts";
import { type Caller, outliving } from "../../runtime.ts";
import type { Decision, Decisions, LimiterBinding, Lowered, Settled } from "../../types.ts";
import { MAX_BATCH, parse, reject } from "../input.ts";
import { fromOwner } from "../outage.ts";
import {
  inlineRule,
  inlineSubjectOf,
  namedCosts,
  namedSubjectOf,
  requireLimit,
  resetSubjectOf,
} from "../subject.ts";
import { hasLeft, watchedCaller } from "./leaving.ts";
import { type ApiCheck, apiCheckOf } from "./policy-check.ts";
import { lowerSchema, MAX_CHAIN, resetSchema, settleSchema } from "./schema.ts";

/** The check API, independent of transport. Bad input throws an InputError before anything is charged. */
export class Verbs {
  readonly #config: Config;
  readonly #limiter: Limiter;
  readonly #verifyKey: VerifyKey;

  constructor(config: Config, limiter: Limiter, verifyKey: VerifyKey) {
    this.#config = config;
    this.#limiter = limiter;
    this.#verifyKey = verifyKey;
  }

  async check(input: unknown, caller: Caller): Promise<Decision> {
    return outliving(caller, this.#decide(this.#parseCheck(input, [], caller), caller));
  }

  /** Each check stands alone. Those on one key are decided in the order given. */
  async checkMany(inputs: unknown, caller: Caller): Promise<Decision[]> {
    const checks = this.#parseChecks(inputs, MAX_BATCH, caller);
    // Every API key and class is looked up first, so that a slow lookup cannot change the order of the checks.
    const authentications = await Promise.all(checks.map((check) => check.authenticate?.()));
    const admitted = checks.filter((_check, at) => typeof authentications[at] !== "string");
    await Promise.all(admitted.map((check) => this.#limiter.resolvers.resolve(check.checkRequest(), caller)));
    const deciding = checks.map((check, at) =>
      checkChain(this.#limiter, [{ ...check, authenticate: async () => authentications[at] }], caller),
    );
    const answering = Promise.all(deciding).then(async (chains) => {
      const results = chains.map((chain) => chain.at(-1) as CheckResult);
      // A caller who left while one check waited never hears of those that had passed, and cannot settle them.
      if (hasLeft(caller)) await refund(results);
      return results.map(decisionWithTicket);
    });
    return outliving(caller, answering);
  }

  /** All or nothing, as a route's policies are: guards first, and the others in the order given. */
  async checkAll(inputs: unknown, caller: Caller): Promise<Decisions> {
    const checks = this.#parseChecks(inputs, MAX_CHAIN, caller);
    const guardsFirst = checks.toSorted((a, b) => byCheckOrder(a.policy, b.policy));
    const results = await outliving(caller, checkChain(this.#limiter, guardsFirst, caller));
    // A refusal has settled every charge, so none has a ticket left.
    if (results.some(({ decision }) => !decision.allowed))
      return { allowed: false, decisions: results.map(({ decision }) => decision) };
    return {
      allowed: true,
      decisions: checks.map((check) =>
        decisionWithTicket(results[guardsFirst.indexOf(check)] as CheckResult),
      ),
    };
  }

  async settle(input: unknown, caller: Caller): Promise<Settled> {
    const given = parse(settleSchema, input);
    const ticket = readTicket(given.ticket) ?? reject(["ticket"], "is not a ticket that Weir issued");
    const policy = this.#config.policies.get(ticket.policy);
    if (!policy) return { settled: false };
    const actual = { cost: given.cost, costs: namedCosts(given.costs, policy.limitNames, []) };
    return { settled: await fromOwner(this.#limiter.settle(policy, ticket, actual, caller)) };
  }

  async reset(input: unknown, caller: Caller): Promise<{ reset: true }> {
    const { policy, key, scope, name, givenKey } = this.#parseReset(input);
    if (name !== undefined) requireLimit(policy.limitNames, name, ["limit"]);
    const resolution =
      policy.hasHistory && !scope
        ? await this.#limiter.resolvers.resolve({ policy, key }, caller)
        : undefined;
    const unbilled = policy.topLevel.plan.limits.filter(({ history }) => !history);
    // The key is also reset exactly as it was given, because a program's checks use that spelling.
    for (const each of new Set([key, givenKey ?? key]))
      await fromOwner(
        this.#limiter.admin.perform(
          { policy, key: each, scope },
          { kind: "reset", name, unbilled, plan: resolution?.plan },
          caller,
        ),
      );
    return { reset: true };
  }

  /** Whom a reset with this input is for. */
  resetSubject(input: unknown): { policy: string; key: string } {
    const { policy, key } = this.#parseReset(input);
    return { policy: policy.name, key };
  }

  #parseReset(input: unknown): ResetTarget {
    const { limit, ...given } = parse(resetSchema, input);
    const scope = typeof limit === "object" ? inlineRule(limit).scope : undefined;
    const name = typeof limit === "string" ? limit : undefined;
    const { policy, key } = scope
      ? inlineSubjectOf(this.#config, given)
      : resetSubjectOf(this.#config, given, name);
    return { policy, key, scope, name, givenKey: given.key };
  }

  async lower(input: unknown, caller: Caller): Promise<Lowered> {
    const { limit, remaining, pauseMs, ...given } = parse(lowerSchema, input);
    const target = {
      ...(limit ? inlineSubjectOf : namedSubjectOf)(this.#config, given),
      ...(limit && inlineRule(limit)),
    };
    const { plan } = await this.#limiter.resolvers.resolve(target, caller);
    return {
      pausedForMs: await fromOwner(
        this.#limiter.admin.perform(target, { kind: "lower", plan, remaining, pauseMs }, caller),
      ),
    };
  }

  /** The verbs as a service binding would offer them, for a caller in this isolate. */
  boundTo(caller: Caller): LimiterBinding {
    return {
      check: (input, untilLeft) => this.check(input, watchedCaller(caller, untilLeft)),
      checkMany: (input, untilLeft) => this.checkMany(input, watchedCaller(caller, untilLeft)),
      checkAll: (input, untilLeft) => this.checkAll(input, watchedCaller(caller, untilLeft)),
      settle: (input) => this.settle(input, caller),
      reset: (input) => this.reset(input, caller),
      lower: (input) => this.lower(input, caller),
    };
  }

  #parseCheck(input: unknown, at: Path, caller: Caller): ApiCheck {
    return apiCheckOf(this.#config, this.#verifyKey, input, at, caller);
  }

  /** Validates every check before any is decided, so that bad input charges nothing. */
  #parseChecks(inputs: unknown, most: number, caller: Caller): ApiCheck[] {
    if (!Array.isArray(inputs)) reject(["checks"], "must be a list");
    if (inputs.length > most) reject(["checks"], `must be at most ${most.toLocaleString("en")} in one call`);
    return Array.from(inputs, (input, index) => this.#parseCheck(input, [index], caller));
  }

  async #decide(check: ApiCheck, caller: Caller): Promise<Decision> {
    return decisionWithTicket((await checkChain(this.#limiter, [check], caller)).at(-1) as CheckResult);
  }
}

interface ResetTarget {
  readonly policy: Policy;
  readonly key: string;
  readonly givenKey: string | undefined;
  /** Present for an inline limit. */
  readonly scope: string | undefined;
  /** Present for one of the policy's named limits. */
  readonly name: string | undefined;
}

function decisionWithTicket({ decision, reservation }: CheckResult): Decision {
  return reservation?.ticket ? { ...decision, ticket: reservation.ticket } : decision;
}
