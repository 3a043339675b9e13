/** The limiter of a Worker that lacks a binding. */
import { type BindingNeed, BUCKETS_NEED } from "../config/needs.ts";
import type { CheckSubject } from "../limiter/check-request.ts";
import { Limiter } from "../limiter/limiter.ts";
import type { Environment } from "./environment.ts";

/**
 * Throws a 503 for each check that needs a missing binding, before anything is charged. An outage passes, but a
 * missing binding does not. So `fail_open`, shadow mode and the fallback class do not apply: they would hide it for good.
 */
export class IncompleteLimiter extends Limiter {
  readonly #environment: Environment;
  readonly #missing: readonly BindingNeed[];

  constructor(
    surroundings: ConstructorParameters<typeof Limiter>[0],
    environment: Environment,
    missing: readonly BindingNeed[],
  ) {
    super(surroundings);
    this.#environment = environment;
    this.#missing = missing;
  }

  override async check(...given: Parameters<Limiter["check"]>): ReturnType<Limiter["check"]> {
    this.#requireBindings(given[0]);
    return super.check(...given);
  }

  override async checkAfter(...given: Parameters<Limiter["checkAfter"]>): ReturnType<Limiter["checkAfter"]> {
    this.#requireBindings(given[0]);
    return super.checkAfter(...given);
  }

  override async resolve(...given: Parameters<Limiter["resolve"]>): ReturnType<Limiter["resolve"]> {
    this.#requireBindings(given[0]);
    return super.resolve(...given);
  }

  /** A check that brings its own rule looks nothing up, and is always kept in a Durable Object. */
  #requireBindings({ policy, rule, skipped }: CheckSubject): void {
    if (skipped) return;
    if (rule || policy.type !== "local") this.#environment.require(BUCKETS_NEED);
    if (!rule) for (const need of this.#missing) if (need.policy === policy) this.#environment.require(need);
  }
}
