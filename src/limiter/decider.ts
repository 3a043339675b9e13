/** Takes checks and tickets to a key's backend, and deals with a backend that fails. */

import QuickLRU from "quick-lru";
import type { Policy } from "../config/model.ts";
import type { GuessInput } from "../ledger/guess.ts";
import type { Operation } from "../ledger/operations.ts";
import { type ActualCost, FULL_REFUND } from "../ledger/settle.ts";
import type { WorkerLog } from "../log/log.ts";
import type { Caller, Clock } from "../runtime.ts";
import type { Backend, BackendResult, CheckContext, CheckOperation, LedgerHandle } from "./backend.ts";
import type { Backends, Target } from "./backends.ts";
import { FailOpenBackend, mayFailOpen } from "./fail-open-backend.ts";
import type { Guess } from "./guess.ts";
import { withReservation } from "./reservation.ts";
import type { Ticket } from "./ticket.ts";

/** At least this many tickets that were issued under `fail_open` are remembered, and at most twice as many. */
const FALLBACK_TICKETS = 1000;

export class Decider {
  readonly #backends: Backends;
  readonly #clock: Clock;
  readonly #log: WorkerLog | undefined;
  readonly #fallbacksByHoldId = new QuickLRU<string, LedgerHandle>({ maxSize: FALLBACK_TICKETS });

  constructor(backends: Backends, clock: Clock, log: WorkerLog | undefined) {
    this.#backends = backends;
    this.#clock = clock;
    this.#log = log;
  }

  /**
   * Decides a check, and never throws. Returns undefined if the Durable Object failed and the check did not fail
   * open.
   */
  async decide(
    target: Target,
    check: CheckOperation,
    caller: Caller,
    passesAnyway: boolean,
    guess?: Guess,
  ): Promise<BackendResult | undefined> {
    const context: CheckContext = {
      caller,
      policyName: target.policy.name,
      clock: this.#clock,
      warn: (error) => this.#warn(error, target, caller),
      passesAnyway,
      guess,
      // By now the request has been refused as unavailable, so its charge is refunded. In shadow mode it went ahead,
      // so its estimate stands.
      onLate(verdict, ledger, leader) {
        const { reservation } = withReservation(verdict, ledger, { ...context, caller: leader });
        if (reservation) leader.waitUntil(reservation.settle(passesAnyway ? {} : FULL_REFUND));
      },
    };
    try {
      return await this.#backendFor(target).check(check, context);
    } catch (error) {
      this.#warn(error, target, caller);
      return undefined;
    }
  }

  /** Sends a check ahead of its class, for `decide` to take up. Undefined for a backend that gains nothing by it. */
  guess(target: Target, input: GuessInput, caller: Caller): Guess | undefined {
    const warn = (error: unknown): void => this.#warn(error, target, caller);
    return this.#backends
      .for(target)
      .guess?.(input, { caller, policyName: target.policy.name, clock: this.#clock, warn });
  }

  /** As `decide`, for a check that will not be settled, and that follows `before` with nothing in between. */
  async decideAfter(
    target: Target,
    before: readonly Operation[],
    check: CheckOperation,
    caller: Caller,
  ): Promise<BackendResult | undefined> {
    try {
      return { verdict: await this.#backends.for(target).perform(check, caller, before) };
    } catch (error) {
      this.#warn(error, target, caller);
      if (!target.policy.failOpen || !mayFailOpen(error)) return undefined;
      const verdict = await this.#backends.inMemory(target).perform(check, caller, before);
      return { verdict, isDegraded: true };
    }
  }

  /** Settles a ticket. The result is false if it is used, expired or unknown. Throws if its Durable Object fails. */
  async redeem(policy: Policy, ticket: Ticket, actual: ActualCost, caller: Caller): Promise<boolean> {
    const { holdId } = ticket;
    // If this isolate issued the ticket under `fail_open`, its own ledger knows whether the ticket is used. That
    // ledger's handle also passes the settlement on to the Durable Object.
    const fallback = this.#fallbacksByHoldId.get(holdId);
    const ledgers = fallback ? [fallback] : this.#backends.named(policy, ticket.backend);
    for (const ledger of ledgers)
      if (await ledger.perform({ kind: "settle", holdId, actual }, caller)) return true;
    return false;
  }

  #backendFor(target: Target): Backend {
    const backend = this.#backends.for(target);
    if (!target.policy.failOpen) return backend;
    return new FailOpenBackend(
      backend,
      () => this.#backends.inMemory(target),
      (holdId, ledger) => this.#fallbacksByHoldId.set(holdId, ledger),
    );
  }

  #warn(error: unknown, { policy, key }: Target, { requestId }: Caller): void {
    const message = "Weir could not reach a Durable Object.";
    this.#log?.error({ source: "durable_object", message, policy: policy.name, key, requestId }, error);
  }
}
