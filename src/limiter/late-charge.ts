/**
 * A check that timed out under `fail_open` was decided in the isolate, but its Durable Object may still answer. This
 * brings the Durable Object to what the request really cost, whichever comes first: that answer or the request's end.
 */
import { isSlots } from "../algorithms/algorithm.ts";
import type { Verdict } from "../ledger/decide.ts";
import { type Receipt, withCosts } from "../ledger/receipts.ts";
import { type ActualCost, actualUnder, costsByName } from "../ledger/settle.ts";
import type { Caller } from "../runtime.ts";
import type { LedgerHandle } from "./backend.ts";
import { Reservation, type ReservationContext } from "./reservation.ts";

/** Each method takes the request that it runs in, since the three events can happen in different ones. */
export class LateCharge {
  /** What the check asked for, under each limit. */
  readonly #estimates: readonly number[];
  readonly #context: ReservationContext;
  /** The Durable Object's answer, until nothing more is to be done about it. */
  #answer: { ledger: LedgerHandle; receipt: Receipt; isCharged: boolean } | undefined;
  #isAdmitted = false;
  #actual: ActualCost | undefined;

  constructor(estimates: readonly number[], context: ReservationContext) {
    this.#estimates = estimates;
    this.#context = context;
  }

  answered({ outcome, receipt }: Verdict, ledger: LedgerHandle, caller: Caller): void {
    this.#answer = { ledger, receipt, isCharged: outcome === "allowed" };
    this.#reconcile(caller);
  }

  /** The request went ahead, so it counts even if the Durable Object refuses it. */
  admitted(caller: Caller): void {
    this.#isAdmitted = true;
    this.#reconcile(caller);
  }

  ended(actual: ActualCost, caller: Caller): void {
    this.#actual = actual;
    this.#reconcile(caller);
  }

  #reconcile(caller: Caller): void {
    if (!this.#answer) return;
    const { ledger, receipt, isCharged } = this.#answer;
    const settle = (actual: ActualCost): void => {
      const reservation = new Reservation(ledger, receipt, { ...this.#context, caller });
      caller.waitUntil(reservation.settleUnlessRedeemed(actual));
    };

    if (isCharged && this.#actual) {
      settle(this.#actual);
      this.#answer = undefined;
    } else if (!isCharged && this.#isAdmitted) {
      // A refusal's receipt has no costs, so settling it charges the request: its real cost, or else its estimate.
      const costs = receipt.limits.map((limit, at) =>
        isSlots(limit) ? 0 : (actualUnder(this.#actual ?? {}, limit.name) ?? this.#estimates[at] ?? 0),
      );
      settle(costsByName(receipt.limits, costs));
      // The estimate keeps the refusal's date, so that its refund cannot reach a later window or outlive a reset.
      this.#answer = this.#actual
        ? undefined
        : { ledger, receipt: withCosts(receipt, costs), isCharged: true };
    }
  }
}
