import type { Policy, Rule } from "../config/model.ts";
import type { Denial } from "../keys/authenticate.ts";
import type { Operation, ResultOf } from "../ledger/operations.ts";
import type { ActualCost } from "../ledger/settle.ts";
import type { Statement } from "../ledger/statement.ts";
import { OTHER_KEYS, type Recorder } from "../metrics/recorder.ts";
import type { OwnerAddress } from "../owner/outbox-sender.ts";
import { lastClassIn } from "../policy/precedence.ts";
import { fixedResolution, type Resolution, Resolver, type Sources } from "../policy/resolver.ts";
import { applyMode } from "../policy/shadow.ts";
import { type Caller, type Clock, sleep } from "../runtime.ts";
import type { Decision } from "../types.ts";
import type { CheckOperation } from "./backend.ts";
import { Backends, type Owners, type Target } from "./backends.ts";
import { type CheckRequest, type CheckSubject, takesSlot } from "./check-request.ts";
import { Decider, type Ruling } from "./decider.ts";
import { afterWaiting, deniedDecision } from "./decision.ts";
import { type Attempt, type Outcome, outcomeOf } from "./outcome.ts";
import { NOTHING } from "./reservation.ts";
import { type MetricsContext, SINGLE_CHECK, sampleOf } from "./sample.ts";
import { newHoldId, type Ticket } from "./ticket.ts";

interface Surroundings {
  /** Without them every ledger is in this isolate's memory. */
  readonly owners?: Owners;
  readonly sources: (policy: Policy) => Sources;
  readonly clock: Clock;
  readonly recorder?: Recorder;
  readonly random?: () => number;
  /** Told of a failing owner, at most once in ten seconds. */
  readonly warn?: (message: string) => void;
}

/** One isolate's limiter. Every entrance comes through `check`. */
export class Limiter {
  readonly #surroundings: Surroundings;
  readonly #backends: Backends;
  readonly #decider: Decider;
  readonly #resolvers = new Map<Policy, Resolver>();
  #inFlight = 0;

  constructor(surroundings: Surroundings) {
    const { owners, clock, random = Math.random, warn = (message) => console.warn(message) } = surroundings;
    this.#surroundings = surroundings;
    this.#backends = new Backends(owners, clock, random);
    this.#decider = new Decider(this.#backends, clock, warn);
  }

  /**
   * Throws only what `amountUnder` throws. A failing owner or resolver is part of the decision.
   * Run it under `waitUntil`, or a client that disconnects takes its booking, and its turn to lead, with it.
   */
  async check(checkRequest: CheckRequest, caller: Caller, metricsContext = SINGLE_CHECK): Promise<Outcome> {
    const startedAtMs = this.#surroundings.clock.nowMs();
    this.#inFlight += 1;
    try {
      const attempt = await this.#attemptUnderClass(checkRequest, caller);
      const outcome = outcomeOf(checkRequest, attempt);
      const { delayMs } = applyMode(attempt.resolution.rule, "under_limit", attempt.ruling?.verdict?.waitMs);
      const ended = outcome.charge && delayMs > 0 ? await this.#wait(outcome, delayMs, caller) : outcome;
      this.#record(ended.decision, attempt, { startedAtMs, metricsContext }, caller);
      return ended;
    } finally {
      this.#inFlight -= 1;
    }
  }

  /** Turns away a caller who has no good API key, and so no key to be counted by. Only metrics hear of it. */
  deny(policy: Policy, denial: Denial, caller: Caller): Outcome {
    const resolution = fixedResolution(policy, policy.topLevel);
    const decision = deniedDecision(policy, resolution, denial);
    const timing = { startedAtMs: this.#surroundings.clock.nowMs(), metricsContext: SINGLE_CHECK };
    this.#record({ ...decision, key: OTHER_KEYS }, { resolution, costs: [] }, timing, caller);
    return { decision };
  }

  /** Where a key stands, for an operator. It is no part of the key's traffic. */
  async peek(subject: CheckSubject, caller: Caller): Promise<{ decision: Decision; resolution: Resolution }> {
    const resolution = await this.resolve(subject, caller);
    const checkRequest = {
      ...subject,
      amountUnder: ({ plan }: Rule) => ({ costs: plan.limits.map(() => 0) }),
    };
    return {
      decision: outcomeOf(checkRequest, await this.#attempt(checkRequest, resolution, caller)).decision,
      resolution,
    };
  }

  /** True if this isolate knows that asking about the key would not be the first call to its Durable Object. */
  isPlaced(target: Target): boolean {
    return this.#backends.isPlaced(target);
  }

  /** A check that the caller spells out itself, and that follows `before` with nothing in between. */
  async checkAfter(
    subject: CheckSubject,
    before: readonly Operation[],
    check: CheckOperation,
    caller: Caller,
  ): Promise<Ruling> {
    const startedAtMs = this.#surroundings.clock.nowMs();
    const resolution = fixedResolution(subject.policy, subject.rule);
    const ruling = await this.#decider.decideAfter(subject, before, check, caller);
    const attempt = { resolution, costs: check.costs, ruling };
    this.#record(
      outcomeOf(subject, attempt).decision,
      attempt,
      { startedAtMs, metricsContext: SINGLE_CHECK },
      caller,
    );
    return ruling;
  }

  /** Resets, blocks or inspects a key. Throws if its owner fails. */
  perform<Given extends Operation>(
    target: Target,
    operation: Given,
    caller: Caller,
  ): Promise<ResultOf<Given>> {
    return this.#backends.for(target).perform(operation, caller);
  }

  /** As `perform`, for a key that the index of usage names. */
  performAt<Given extends Operation>(
    address: OwnerAddress,
    operation: Given,
    caller: Caller,
  ): Promise<ResultOf<Given>> {
    return this.#backends.at(address).perform(operation, caller);
  }

  /** What a key has to be billed by, under the limits that apply to it. Throws if its owner fails. */
  async statement(
    subject: CheckSubject,
    caller: Caller,
  ): Promise<{ statement: Statement; resolution: Resolution }> {
    const resolution = await this.resolve(subject, caller);
    return {
      statement: await this.perform(subject, { kind: "statement", plan: resolution.plan }, caller),
      resolution,
    };
  }

  /** A guard keeps its charge. False for a ticket that is used, expired or unknown. Throws if its owner fails. */
  settle(policy: Policy, ticket: Ticket, actual: ActualCost, caller: Caller): Promise<boolean> {
    return this.#decider.redeem(policy, ticket, policy.guard ? {} : actual, caller);
  }

  /** The limits that apply to a key. If its class cannot be looked up, the one that it last had. Never throws. */
  async resolve(subject: CheckSubject, caller: Caller): Promise<Resolution> {
    const { policy, key, rule, skipped } = subject;
    if (rule || skipped) return fixedResolution(policy, rule);
    const resolver = this.resolverFor(policy);
    const resolution = await resolver.resolve(key, caller);
    if (!resolution.classFailed || resolution.assigned !== undefined) return resolution;
    const ledger = await this.perform(subject, { kind: "inspect" }, caller).catch(() => undefined);
    return ledger ? resolver.assume(key, lastClassIn(policy, ledger), caller) : resolution;
  }

  resolverFor(policy: Policy): Resolver {
    const { sources, clock } = this.#surroundings;
    const resolver = this.#resolvers.get(policy) ?? new Resolver(policy, sources(policy), clock);
    this.#resolvers.set(policy, resolver);
    return resolver;
  }

  #attemptUnderClass(checkRequest: CheckRequest, caller: Caller): Promise<Attempt> {
    const cached =
      checkRequest.rule || checkRequest.skipped
        ? undefined
        : this.resolverFor(checkRequest.policy).cached(checkRequest.key);
    return cached?.isFresh
      ? this.#attempt(checkRequest, cached.resolution, caller)
      : this.#attemptBesideLookUp(checkRequest, cached?.resolution, caller);
  }

  /** A class that has only grown old in the cache is nearly always right, so the owner is asked beside the look-up. */
  async #attemptBesideLookUp(
    checkRequest: CheckRequest,
    expired: Resolution | undefined,
    caller: Caller,
  ): Promise<Attempt> {
    const resolving = this.resolve(checkRequest, caller);
    const early = expired && (await this.#attempt(checkRequest, expired, caller).catch(() => undefined));
    const resolution = await resolving;
    if (early?.resolution.rule === resolution.rule) return { ...early, resolution };
    if (early?.ruling?.settle) caller.waitUntil(early.ruling.settle(NOTHING));
    return this.#attempt(checkRequest, resolution, caller);
  }

  async #attempt(checkRequest: CheckRequest, resolution: Resolution, caller: Caller): Promise<Attempt> {
    const { plan, rule } = resolution;
    if (checkRequest.skipped || rule.mode === "block") return { resolution, costs: [] };
    const amount = checkRequest.amountUnder(rule);
    const { costs, hold, guesses } = amount instanceof Promise ? await amount : amount;
    const check: CheckOperation = {
      kind: "check",
      plan,
      costs,
      maxDelayMs: checkRequest.maxDelayMs ?? rule.maxDelayMs,
    };
    const held =
      hold || guesses || takesSlot(rule, costs)
        ? { ...check, holdId: newHoldId(), ...(guesses && { guesses }) }
        : check;
    const ruling = await this.#decider.decide(
      checkRequest,
      held,
      caller,
      applyMode(rule, "unavailable").allowed,
    );
    return { resolution, costs, ruling };
  }

  /** A caller who leaves gives the turn back, except to a guard. */
  async #wait({ decision, charge }: Outcome, delayMs: number, caller: Caller): Promise<Outcome> {
    await sleep(this.#surroundings.clock, delayMs, caller.signal);
    if (!caller.signal?.aborted) return { decision: afterWaiting(decision, delayMs), charge };
    await charge?.settle(NOTHING);
    return { decision: { ...decision, allowed: false, reason: "over_limit", retryAfterMs: delayMs } };
  }

  #record(
    decision: Decision,
    { resolution, costs }: Attempt,
    { startedAtMs, metricsContext }: { startedAtMs: number; metricsContext: MetricsContext },
    caller: Caller,
  ): void {
    const { clock, recorder } = this.#surroundings;
    const measured = {
      costs,
      metricsContext,
      elapsedMs: clock.nowMs() - startedAtMs,
      inFlight: this.#inFlight || 1,
    };
    recorder?.record(sampleOf(decision, resolution, measured), caller);
  }
}
