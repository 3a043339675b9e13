/** The backend of a policy with `fail_open`. While the key's Durable Object fails, the isolate applies the limit itself. */
import type { Operation, ResultOf } from "../ledger/operations.ts";
import { FULL_REFUND } from "../ledger/settle.ts";
import type { Caller } from "../runtime.ts";
import type { Backend, BackendResult, CheckContext, CheckOperation, LedgerHandle } from "./backend.ts";
import { isOverload } from "./batcher.ts";
import { LateCharge } from "./late-charge.ts";
import type { LocalBackend } from "./local-backend.ts";

/** False for an overload, because failing open would then admit the very flood that caused it. */
export function mayFailOpen(error: unknown): boolean {
  return !isOverload(error);
}

export class FailOpenBackend implements Backend {
  readonly name: string;
  readonly #primary: Backend;
  readonly #fallback: () => LocalBackend;
  readonly #onHold: (holdId: string, ledger: LedgerHandle) => void;

  /**
   * `fallback` returns the key's ledger in this isolate's memory. `onHold` is called for each hold (unsettled charge)
   * that this ledger keeps, so that the hold's ticket can be settled there later.
   */
  constructor(
    primary: Backend,
    fallback: () => LocalBackend,
    onHold: (holdId: string, ledger: LedgerHandle) => void,
  ) {
    this.name = primary.name;
    this.#primary = primary;
    this.#fallback = fallback;
    this.#onHold = onHold;
  }

  async check(check: CheckOperation, context: CheckContext): Promise<BackendResult> {
    const lateCharge = new LateCharge(check.costs, context);
    const startMs = context.clock.nowMs();
    try {
      return await this.#primary.check(check, {
        ...context,
        onLate: (verdict, ledger, leader) => lateCharge.answered(verdict, ledger, leader),
      });
    } catch (error) {
      if (!mayFailOpen(error)) throw error;
      context.warn(error);
    }

    const { caller, passesAnyway } = context;
    const fallback = this.#fallback();
    const ledger = reportingTo(lateCharge, fallback);
    // A request that has waited for a slot does not get its full wait a second time.
    const waitedMs = check.waits ? Math.min(check.maxDelayMs, context.clock.nowMs() - startMs) : 0;
    // One isolate does not see the key's demand, so a limit that follows demand is applied at its static rate.
    const local = { ...check, plan: { limits: check.plan.limits }, maxDelayMs: check.maxDelayMs - waitedMs };
    const result = await fallback.check(local, context, ledger);
    const { verdict } = result;
    if (verdict.outcome === "allowed") lateCharge.admitted(caller);
    else lateCharge.ended(passesAnyway ? {} : FULL_REFUND, caller);
    if (verdict.receipt.id) this.#onHold(verdict.receipt.id, ledger);
    return { ...result, isDegraded: true };
  }

  /** An operation other than a check never fails open. */
  perform<Given extends Operation>(
    operation: Given,
    caller: Caller,
    before?: readonly Operation[],
  ): Promise<ResultOf<Given>> {
    return this.#primary.perform(operation, caller, before);
  }
}

/**
 * Wraps a ledger so that each settlement also goes to `lateCharge`. The Durable Object may have charged the same
 * check after the timeout, and then needs the same correction.
 */
function reportingTo(lateCharge: LateCharge, ledger: LedgerHandle): LedgerHandle {
  return {
    name: ledger.name,
    async perform(operation, caller) {
      const result = await ledger.perform(operation, caller);
      if (operation.kind === "settle" && result) lateCharge.ended(operation.actual, caller);
      return result;
    },
  };
}
