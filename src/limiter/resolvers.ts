/** Finds the limits that apply to a key, under any policy. */
import type { Policy } from "../config/model.ts";
import { lastClassIn } from "../policy/precedence.ts";
import { fixedResolution, type Resolution, Resolver, type Sources } from "../policy/resolver.ts";
import type { Caller, Clock } from "../runtime.ts";
import type { Backends } from "./backends.ts";
import type { CheckSubject } from "./check-request.ts";

export interface ResolverSurroundings {
  readonly sources: (policy: Policy) => Sources;
  readonly clock: Clock;
  /** Present if the Worker lacks a binding. It throws for a subject that needs that binding. */
  readonly requireBindings?: ((subject: CheckSubject) => void) | undefined;
}

export class Resolvers {
  readonly #surroundings: ResolverSurroundings;
  readonly #backends: Backends;
  readonly #byPolicy = new Map<Policy, Resolver>();

  constructor(surroundings: ResolverSurroundings, backends: Backends) {
    this.#surroundings = surroundings;
    this.#backends = backends;
  }

  for(policy: Policy): Resolver {
    const { sources, clock } = this.#surroundings;
    const resolver = this.#byPolicy.get(policy) ?? new Resolver(policy, sources(policy), clock);
    this.#byPolicy.set(policy, resolver);
    return resolver;
  }

  /** Finds a key's limits. If its class cannot be looked up, the class that its ledger last saw is used. */
  async resolve(subject: CheckSubject, caller: Caller): Promise<Resolution> {
    this.#surroundings.requireBindings?.(subject);
    const { policy, key, rule, skipped } = subject;
    if (rule || skipped) return fixedResolution(policy, rule);
    const resolver = this.for(policy);
    const resolution = await resolver.resolve(key, caller);
    if (!resolution.classFailed || resolution.assigned !== undefined) return resolution;
    const inspecting = this.#backends.for(subject).perform({ kind: "inspect" }, caller);
    const ledger = await inspecting.catch(() => undefined);
    return ledger ? resolver.assume(key, lastClassIn(policy, ledger), caller) : resolution;
  }
}
