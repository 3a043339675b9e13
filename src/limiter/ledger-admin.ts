/** Reads and changes a key's ledger for an operator. None of this counts as the key's traffic, or appears in metrics. */
import type { Operation, ResultOf } from "../ledger/operations.ts";
import type { Statement } from "../ledger/statement.ts";
import type { OwnerAddress } from "../owner/outbox-sender.ts";
import type { Resolution } from "../policy/resolver.ts";
import type { Caller } from "../runtime.ts";
import type { Decision } from "../types.ts";
import type { Backends, Target } from "./backends.ts";
import { type CheckSubject, needsLedger } from "./check-request.ts";
import type { Decider } from "./decider.ts";
import { decisionOf } from "./decision.ts";
import type { Resolvers } from "./resolvers.ts";

export class LedgerAdmin {
  readonly resolvers: Resolvers;
  readonly #backends: Backends;
  readonly #decider: Decider;

  constructor(resolvers: Resolvers, backends: Backends, decider: Decider) {
    this.resolvers = resolvers;
    this.#backends = backends;
    this.#decider = decider;
  }

  /** Returns the decision that a check of cost 0 would get, and changes nothing. */
  async peek(subject: CheckSubject, caller: Caller): Promise<{ decision: Decision; resolution: Resolution }> {
    const resolution = await this.resolvers.resolve(subject, caller);
    const { plan, rule } = resolution;
    const costs = plan.limits.map(() => 0);
    const result = needsLedger(subject, rule)
      ? await this.#decider.decide(
          subject,
          { kind: "check", plan, costs, maxDelayMs: 0, isLook: true, lockoutMs: rule.lockoutMs },
          caller,
          true,
        )
      : undefined;
    return { decision: decisionOf(subject, resolution, costs, result), resolution };
  }

  /**
   * Returns a key's billing periods, credit and terms (the limits that an operator set for this key alone). Throws if
   * its Durable Object fails.
   */
  async statement(
    subject: CheckSubject,
    caller: Caller,
  ): Promise<{ statement: Statement; resolution: Resolution }> {
    const resolution = await this.resolvers.resolve(subject, caller);
    const statement = await this.perform(subject, { kind: "statement", plan: resolution.plan }, caller);
    return { statement, resolution };
  }

  /** Performs any operation, such as a reset or a block. Throws if the key's Durable Object fails. */
  perform<Given extends Operation>(
    target: Target,
    operation: Given,
    caller: Caller,
  ): Promise<ResultOf<Given>> {
    return this.#backends.for(target).perform(operation, caller);
  }

  /** As `perform`, for a key that the usage index names. Its policy may have left the config. */
  performAt<Given extends Operation>(
    address: OwnerAddress,
    operation: Given,
    caller: Caller,
  ): Promise<ResultOf<Given>> {
    return this.#backends.at(address).perform(operation, caller);
  }

  /**
   * True if this isolate knows that reading the key would not be the first call to its Durable Object. The first call
   * fixes the object's location, so it should come from the key's traffic and not from an operator.
   */
  isPlaced(target: Target): boolean {
    return this.#backends.isPlaced(target);
  }
}
