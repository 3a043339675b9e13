/** Finds the limits that apply to a key, under any policy. */
import type { Policy } from "../config/model.ts";
import type { Tenant } from "../ledger/decide.ts";
import type { Ledger } from "../ledger/ledger.ts";
import { type Classed, originInKey } from "../policy/class-origin.ts";
import { lastClassIn, overrideFor } from "../policy/precedence.ts";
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
  resolve(subject: CheckSubject, caller: Caller): Promise<Resolution> {
    const { policy, key, rule, skipped, lookUps } = subject;
    if (!lookUps || rule || skipped || policy.classFrom) return this.#resolve(subject, caller, true);
    const name = `${policy.name} ${key}`;
    const resolving = lookUps.get(name) ?? this.#resolve(subject, caller, true);
    lookUps.set(name, resolving);
    return resolving;
  }

  /** Gives a tenant its weight. `lookUps` lets it share the look-up of the request's own check of that policy. */
  async tenantOf(tenant: Classed, lookUps: CheckSubject["lookUps"], caller: Caller): Promise<Tenant> {
    const { rule } = await this.resolve({ ...tenant, lookUps }, caller);
    return { key: tenant.key, weight: rule.weight ?? 1 };
  }

  /** As `resolve`, but calls no Durable Object, because the first call fixes an object's location. */
  resolveWithoutLedger(subject: CheckSubject, caller: Caller): Promise<Resolution> {
    return this.#resolve(subject, caller, false);
  }

  async #resolve(subject: CheckSubject, caller: Caller, mayAskLedger: boolean): Promise<Resolution> {
    this.#surroundings.requireBindings?.(subject);
    const { policy, key, rule, skipped } = subject;
    if (rule || skipped) return fixedResolution(policy, rule);
    if (policy.classFrom && !overrideFor(policy, key)) return this.#follow(subject, caller, mayAskLedger);
    const resolver = this.for(policy);
    const resolution = await resolver.resolve(key, caller);
    if (!resolution.classFailed || resolution.assigned !== undefined || !mayAskLedger) return resolution;
    const ledger = await this.#ledgerOf(subject, caller);
    return ledger ? resolver.assume(key, lastClassIn(policy, ledger), caller) : resolution;
  }

  /** Resolves a key under `class_from`. */
  async #follow(subject: CheckSubject, caller: Caller, mayAskLedger: boolean): Promise<Resolution> {
    const { policy, key, lookUps, classOrigin = originInKey(policy, key) } = subject;
    const resolver = this.for(policy);
    if (classOrigin?.source) {
      const given = await (mayAskLedger
        ? this.resolve({ ...classOrigin.source, lookUps }, caller)
        : this.resolveWithoutLedger(classOrigin.source, caller));
      return resolver.adopt(key, { value: given.class ?? undefined, failed: given.classFailed }, caller);
    }
    if (classOrigin) return resolver.adopt(key, { value: classOrigin.name, failed: false }, caller);

    const ledger = mayAskLedger ? await this.#ledgerOf(subject, caller) : undefined;
    const last = { value: ledger?.class, failed: mayAskLedger && !ledger };
    const resolution = { ...(await resolver.adopt(key, last, caller)), isRecalled: true };
    if (resolution.class === last.value) return resolution;
    // The default class would be a guess, so it is neither reported nor stored.
    return {
      ...resolution,
      class: null,
      sourceKind: "fallback",
      plan: { ...resolution.plan, class: undefined },
    };
  }

  #ledgerOf(subject: CheckSubject, caller: Caller): Promise<Ledger | undefined> {
    return this.#backends
      .for(subject)
      .perform({ kind: "inspect" }, caller)
      .catch(() => undefined);
  }
}
