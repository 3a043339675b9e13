/** The backend of a policy with `fail_open`. While the key's Durable Object fails, the isolate applies the limit itself. */
import type { Operation, ResultOf } from "../ledger/operations.ts";
import { FULL_REFUND } from "../ledger/settle.ts";
import type { Caller } from "../runtime.ts";
import type { Backend, BackendResult, CheckContext, CheckOperation, LedgerHandle } from "./backend.ts";
import { isOverload } from "./batcher.ts";
import { LateCharge } from "./late-charge.ts";
import { withReservation } from "./reservation.ts";

/** Failing open on overload would reward the very flood that caused it. */
export function mayFailOpen(error: unknown): boolean {
  return !isOverload(error);
}

export class FailOpenBackend implements Backend {
  readonly name: string;
  readonly #primary: Backend;
  readonly #standIn: () => LedgerHandle;
  readonly #onHold: (holdId: string, ledger: LedgerHandle) => void;

  /** `standIn` gives the ledger in this isolate's memory. `onHold` is told where to settle each hold that it keeps. */
  constructor(
    primary: Backend,
    standIn: () => LedgerHandle,
    onHold: (holdId: string, ledger: LedgerHandle) => void,
  ) {
    this.name = primary.name;
    this.#primary = primary;
    this.#standIn = standIn;
    this.#onHold = onHold;
  }

  async check(check: CheckOperation, context: CheckContext): Promise<BackendResult> {
    const late = new LateCharge(check.costs, context);
    try {
      return await this.#primary.check(check, { ...context, onLate: (...given) => late.answered(...given) });
    } catch (error) {
      if (!mayFailOpen(error)) throw error;
      context.warn(error);
    }

    const { caller, passesAnyway } = context;
    const ledger = reportingTo(late, this.#standIn());
    // One isolate does not see the key's demand, so a limit that follows demand is applied at its static rate.
    const verdict = await ledger.perform({ ...check, plan: { limits: check.plan.limits } }, caller);
    if (verdict.outcome === "allowed") late.admitted(caller);
    else late.ended(passesAnyway ? {} : FULL_REFUND, caller);
    if (verdict.receipt.id) this.#onHold(verdict.receipt.id, ledger);
    return { ...withReservation(verdict, ledger, context), isDegraded: true };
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

/** The same ledger, but a settlement is also passed on to the Durable Object, in case that has answered late. */
function reportingTo(late: LateCharge, ledger: LedgerHandle): LedgerHandle {
  return {
    name: ledger.name,
    async perform(operation, caller) {
      const result = await ledger.perform(operation, caller);
      if (operation.kind === "settle" && result) late.ended(operation.actual, caller);
      return result;
    },
  };
}
