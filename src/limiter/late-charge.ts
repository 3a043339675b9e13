import { isSlots } from "../algorithms/algorithm.ts";
import { type ActualCost, actualUnder } from "../ledger/settle.ts";
import type { Caller } from "../runtime.ts";
import type { Answer, CheckOperation } from "./backend.ts";
import { type Reservation, reservationOf, type Settler } from "./reservation.ts";

/**
 * A check that timed out was decided without its owner, who may still answer. This brings the owner to what the
 * request really cost, whichever is known first: the owner's answer, or how the request ended.
 */
export class LateCharge {
  readonly #check: CheckOperation;
  readonly #settler: Settler;
  #refusal: Answer | undefined;
  #reservation: Reservation | undefined;
  #isAdmitted = false;
  #actual: ActualCost | undefined;

  constructor(check: CheckOperation, settler: Settler) {
    this.#check = check;
    this.#settler = settler;
  }

  answered(answer: Answer, caller: Caller): void {
    const { backend, holdId, receipt } = reservationOf(this.#check, answer);
    // Without its receipt, since another isolate may settle the ticket first.
    if (answer.verdict.outcome === "allowed")
      this.#reservation = holdId ? { backend, holdId } : { backend, receipt };
    else this.#refusal = answer;
    this.#reconcile(caller);
  }

  /** The request went ahead under `fail_open`, so it counts even if the owner would have refused it. */
  admitted(caller: Caller): void {
    this.#isAdmitted = true;
    this.#reconcile(caller);
  }

  ended(actual: ActualCost, caller: Caller): void {
    this.#actual = actual;
    this.#reconcile(caller);
  }

  #reconcile(caller: Caller): void {
    if (this.#refusal && this.#isAdmitted) {
      this.#chargeAnyway(this.#refusal, caller);
      this.#refusal = undefined;
    }
    if (!this.#reservation || !this.#actual) return;
    caller.waitUntil(this.#settler.settle(this.#reservation, this.#actual, caller));
    this.#reservation = undefined;
  }

  /** Charges what the request cost or, if it has not ended, its estimate. */
  #chargeAnyway({ backend, plan, verdict }: Answer, caller: Caller): void {
    const costs = plan.limits.map((limit, at) =>
      isSlots(limit) ? 0 : (actualUnder(this.#actual ?? {}, limit.name) ?? this.#check.costs[at] ?? 0),
    );
    const actual = { costs: new Map(plan.limits.map(({ name }, at) => [name, costs[at] ?? 0])) };
    caller.waitUntil(this.#settler.settle({ backend, receipt: { plan, costs: [] } }, actual, caller));
    // Dated by the refusal, so that a refund cannot reach a later window or outlive a reset.
    if (!this.#actual) this.#reservation = { backend, receipt: { plan, costs, atMs: verdict.atMs } };
  }
}
