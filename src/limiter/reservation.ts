/** A reservation is a charge that can still be settled. It is the one way in which a request corrects its charge. */
import { isSlots } from "../algorithms/algorithm.ts";
import type { Verdict } from "../ledger/decide.ts";
import type { Receipt } from "../ledger/receipts.ts";
import { type ActualCost, actualUnder, FULL_REFUND, type SettleInput } from "../ledger/settle.ts";
import { type Caller, type Clock, sleep } from "../runtime.ts";
import type { BackendResult, LedgerHandle } from "./backend.ts";
import { writeTicket } from "./ticket.ts";

/** The waits between tries. Together they fit in the 30 seconds that a request may outlive its response. */
const RETRY_AFTER_MS = [250, 1000, 3000, 8000];

export interface ReservationContext {
  /** The request that settles. It is kept alive for the retries. */
  readonly caller: Caller;
  /** The policy's name, which is written into the ticket. */
  readonly policyName: string;
  readonly clock: Clock;
  /** Told of each call that fails. */
  warn(error: unknown): void;
}

/** Pairs a verdict with a reservation for its charge, if the check was allowed. */
export function withReservation(
  verdict: Verdict,
  ledger: LedgerHandle,
  context: ReservationContext,
): BackendResult {
  if (verdict.outcome !== "allowed") return { verdict };
  return { verdict, reservation: new Reservation(ledger, verdict.receipt, context) };
}

/** Only the first settlement of a reservation counts. No method throws, and each returns after its first try. */
export class Reservation {
  readonly receipt: Receipt;
  readonly #ledger: LedgerHandle;
  readonly #context: ReservationContext;
  #isSettled = false;
  #keepsCharge = false;

  constructor(ledger: LedgerHandle, receipt: Receipt, context: ReservationContext) {
    this.receipt = receipt;
    this.#ledger = ledger;
    this.#context = context;
  }

  /**
   * A token with which another program can settle the charge. It exists only if the ledger keeps a record of the
   * charge under an id, which is called a hold.
   */
  get ticket(): string | undefined {
    const holdId = this.receipt.id;
    return holdId && writeTicket({ policy: this.#context.policyName, backend: this.#ledger.name, holdId });
  }

  get holdsSlot(): boolean {
    const { limits, costs } = this.receipt;
    return limits.some((limit, index) => isSlots(limit) && costs[index]);
  }

  /** Makes the charge final, as a `guard` policy needs. Settling or cancelling then only frees concurrency slots. */
  keepCharge(): void {
    this.#keepsCharge = true;
  }

  /** Replaces the charge by what the work really cost, and frees its slots. */
  settle(actual: ActualCost): Promise<void> {
    return this.#settleOnce(actual, false);
  }

  /** Refunds the charge in full, and frees its slots. */
  cancel(): Promise<void> {
    return this.settle(FULL_REFUND);
  }

  /** As `settle`, for a charge whose ticket somebody else may have used already. */
  settleUnlessRedeemed(actual: ActualCost): Promise<void> {
    return this.#settleOnce(actual, true);
  }

  async #settleOnce(given: ActualCost, mayBeRedeemed: boolean): Promise<void> {
    if (this.#isSettled) return;
    this.#isSettled = true;
    const actual = this.#keepsCharge ? {} : given;
    const holdId = this.receipt.id;
    if (holdId === undefined) return this.#sendReceipt(actual);

    const wasKnown = await this.#send({ holdId, actual });
    if (wasKnown === undefined) this.#context.caller.waitUntil(this.#retry({ holdId, actual }));
    // This was the first try, so an unknown hold was never settled. It has expired or was dropped, as after a stream
    // of more than 15 minutes, and the receipt is sent in its place. A retry cannot do this, because the try that
    // seemed to fail may have settled the hold.
    else if (!wasKnown && !mayBeRedeemed) await this.#sendReceipt(actual);
  }

  /**
   * Settles by the receipt, which says what was charged and when. It is sent only once, because the ledger would
   * apply it each time that it arrived.
   */
  async #sendReceipt(actual: ActualCost): Promise<void> {
    const { receipt } = this;
    const changesCost = receipt.limits.some(({ name }, index) => {
      const charged = receipt.costs[index] ?? 0;
      return (actualUnder(actual, name) ?? charged) !== charged;
    });
    if (changesCost || this.holdsSlot) await this.#send({ receipt, actual });
  }

  async #retry(settlement: SettleInput): Promise<void> {
    for (const delayMs of RETRY_AFTER_MS) {
      await sleep(this.#context.clock, delayMs);
      if ((await this.#send(settlement)) !== undefined) return;
    }
  }

  /** Returns whether the ledger knew the charge, or undefined if the call failed. */
  async #send(settlement: SettleInput): Promise<boolean | undefined> {
    try {
      return await this.#ledger.perform({ kind: "settle", ...settlement }, this.#context.caller);
    } catch (error) {
      this.#context.warn(error);
      return undefined;
    }
  }
}
