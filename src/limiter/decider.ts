import QuickLRU from "quick-lru";
import type { Verdict } from "../ledger/decide.ts";
import type { Operation } from "../ledger/operations.ts";
import type { ActualCost } from "../ledger/settle.ts";
import type { Caller, Clock } from "../runtime.ts";
import type { Answer, CheckOperation } from "./backend.ts";
import type { Backends, Target } from "./backends.ts";
import { isOverload } from "./batcher.ts";
import { LateCharge } from "./late-charge.ts";
import { NOTHING, reservationOf, Settler, settle } from "./reservation.ts";
import { type Ticket, writeTicket } from "./ticket.ts";

const WARN_EVERY_MS = 10_000;
/** Tickets issued under `fail_open` whose owners may yet answer. At most twice as many are kept. */
const LATE_TICKETS = 1000;

export interface Ruling {
  /** Undefined if the owner failed and nothing stood in. */
  readonly verdict: Verdict | undefined;
  /** The owner failed. */
  readonly isDegraded: boolean;
  /** Present if the check was allowed. It replaces the charge and frees its slots, once, and never throws. */
  readonly settle?: (actual: ActualCost) => Promise<void>;
  /** Present if the charge is held. */
  readonly ticket?: string | undefined;
}

/** Gets a check its verdict: from the key's account, or under `fail_open` from the isolate if that fails. */
export class Decider {
  readonly #backends: Backends;
  readonly #clock: Clock;
  readonly #log: (message: string) => void;
  readonly #settler: Settler;
  readonly #lateByHoldId = new QuickLRU<string, LateCharge>({ maxSize: LATE_TICKETS });
  #warnedAtMs = -Infinity;

  constructor(backends: Backends, clock: Clock, log: (message: string) => void) {
    this.#backends = backends;
    this.#clock = clock;
    this.#log = log;
    this.#settler = new Settler(clock, (error) => this.#warn(error));
  }

  /** Never throws. `passesAnyway` says that the request will go ahead even with no verdict. */
  async decide(
    target: Target,
    check: CheckOperation,
    caller: Caller,
    passesAnyway: boolean,
  ): Promise<Ruling> {
    const late = new LateCharge(check, this.#settler);
    try {
      const answer = await this.#backends
        .for(target)
        .check(check, caller, (...given) => late.answered(...given));
      return this.#ruling(target, check, answer, caller);
    } catch (error) {
      if (!this.#failsOpen(target, error)) {
        late.ended(passesAnyway ? {} : NOTHING, caller);
        return { verdict: undefined, isDegraded: true };
      }
    }

    const answer = await this.#backends.inMemory(target).check(atStaticRate(check), caller);
    if (answer.verdict.outcome === "allowed") late.admitted(caller);
    else late.ended(passesAnyway ? {} : NOTHING, caller);
    if (check.holdId) this.#lateByHoldId.set(check.holdId, late);
    return this.#ruling(target, check, answer, caller, late);
  }

  /** As `decide`, for a check that will not be settled, and that follows `before` with nothing in between. */
  async decideAfter(
    target: Target,
    before: readonly Operation[],
    check: CheckOperation,
    caller: Caller,
  ): Promise<Ruling> {
    try {
      return { verdict: await this.#backends.for(target).perform(check, caller, before), isDegraded: false };
    } catch (error) {
      const standIn = this.#failsOpen(target, error) ? this.#backends.inMemory(target) : undefined;
      return { verdict: await standIn?.perform(check, caller, before), isDegraded: true };
    }
  }

  /** False for a ticket that is used, expired or unknown. Throws if its owner fails. */
  async redeem(
    policy: Target["policy"],
    { backend: name, holdId }: Ticket,
    actual: ActualCost,
    caller: Caller,
  ): Promise<boolean> {
    const backends = this.#backends.named(policy, name);
    // The isolate that stood in knows whether its ticket is used, and tells the owner itself.
    const late = this.#lateByHoldId.get(holdId);
    for (const backend of late ? backends.slice(0, 1) : backends) {
      if (!(await settle({ backend, holdId }, actual, caller))) continue;
      late?.ended(actual, caller);
      return true;
    }
    return false;
  }

  #ruling(
    { policy }: Target,
    check: CheckOperation,
    answer: Answer,
    caller: Caller,
    late?: LateCharge,
  ): Ruling {
    const { verdict, backend } = answer;
    const { holdId } = check;
    const isDegraded = late !== undefined;
    if (verdict.outcome !== "allowed") return { verdict, isDegraded };
    return {
      verdict,
      isDegraded,
      ticket: holdId && writeTicket({ policy: policy.name, backend: backend.name, holdId }),
      settle: (actual) => {
        late?.ended(actual, caller);
        return this.#settler.settle(reservationOf(check, answer), actual, caller);
      },
    };
  }

  /** Failing open on overload would reward the very flood that caused it. */
  #failsOpen({ policy }: Target, error: unknown): boolean {
    this.#warn(error);
    return policy.failOpen && !isOverload(error);
  }

  #warn(error: unknown): void {
    const nowMs = this.#clock.nowMs();
    if (nowMs < this.#warnedAtMs + WARN_EVERY_MS) return;
    this.#warnedAtMs = nowMs;
    this.#log(`Weir could not reach an owner: ${error instanceof Error ? error.message : "unknown error"}`);
  }
}

function atStaticRate(check: CheckOperation): CheckOperation {
  return { ...check, plan: { limits: check.plan.limits } };
}
