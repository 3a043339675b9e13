/**
 * Corrects the charge of a check that timed out under `fail_open`. The isolate has decided that check, but the
 * Durable Object's verdict may still arrive. The Durable Object is then brought to what the request really cost,
 * whether its verdict arrives before or after the request ends.
 */
import { isSlots } from "../algorithms/algorithm.ts";
import type { Verdict } from "../ledger/decide.ts";
import { type Receipt, withCosts } from "../ledger/receipts.ts";
import { type ActualCost, actualUnder, costsByName } from "../ledger/settle.ts";
import type { Caller } from "../runtime.ts";
import type { LedgerHandle } from "./backend.ts";
import { Reservation, type ReservationContext } from "./reservation.ts";

/** Each method reports one event, and takes the request that it runs in, because those requests can differ. */
export class LateCharge {
  /** What the check asked for, under each limit. */
  readonly #estimates: readonly number[];
  readonly #context: ReservationContext;
  /** What the Durable Object charged. It is undefined before the verdict arrives, and after the last correction. */
  #lateVerdict: { ledger: LedgerHandle; receipt: Receipt; isCharged: boolean } | undefined;
  #isAdmitted = false;
  #actual: ActualCost | undefined;

  constructor(estimates: readonly number[], context: ReservationContext) {
    this.#estimates = estimates;
    this.#context = context;
  }

  /** Reports that the Durable Object's verdict has arrived. */
  answered({ outcome, receipt }: Verdict, ledger: LedgerHandle, caller: Caller): void {
    this.#lateVerdict = { ledger, receipt, isCharged: outcome === "allowed" };
    this.#reconcile(caller);
  }

  /** Reports that the request went ahead. It must then be counted even if the Durable Object refuses it. */
  admitted(caller: Caller): void {
    this.#isAdmitted = true;
    this.#reconcile(caller);
  }

  /** Reports what the request cost in the end. */
  ended(actual: ActualCost, caller: Caller): void {
    this.#actual = actual;
    this.#reconcile(caller);
  }

  #reconcile(caller: Caller): void {
    if (!this.#lateVerdict) return;
    const { ledger, receipt, isCharged } = this.#lateVerdict;
    const settle = (actual: ActualCost): void => {
      const reservation = new Reservation(ledger, receipt, { ...this.#context, caller });
      caller.waitUntil(reservation.settleUnlessRedeemed(actual));
    };

    if (isCharged && this.#actual) {
      settle(this.#actual);
      this.#lateVerdict = undefined;
    } else if (!isCharged && this.#isAdmitted) {
      // A refusal's receipt has no costs, so settling it charges the request: its real cost, or else its estimate.
      const costs = receipt.limits.map((limit, at) =>
        isSlots(limit) ? 0 : (actualUnder(this.#actual ?? {}, limit.name) ?? this.#estimates[at] ?? 0),
      );
      settle(costsByName(receipt.limits, costs));
      // If the real cost is not known yet, the estimate is corrected later. Its receipt keeps the time of the
      // refusal, so that a refund cannot reach a later window or survive a reset.
      this.#lateVerdict = this.#actual
        ? undefined
        : { ledger, receipt: withCosts(receipt, costs), isCharged: true };
    }
  }
}
