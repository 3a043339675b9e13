/** A reservation is a charge that can still be settled. It is the one way in which a request corrects its charge. */
import { isSlots } from "../algorithms/algorithm.ts";
import type { Verdict } from "../ledger/decide.ts";
import { holdExpiresAtMs, type Receipt } from "../ledger/receipts.ts";
import { type ActualCost, actualUnder, FULL_REFUND, type SettleInput } from "../ledger/settle.ts";
import { type Caller, type Clock, sleep } from "../runtime.ts";
import type { BackendResult, LedgerHandle } from "./backend.ts";
import { wasNeverSent } from "./batcher.ts";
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
  /** True once a ticket, or a call that seemed to fail, may have settled the hold. */
  #mayBeSettled = false;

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
  async settle(actual: ActualCost): Promise<void> {
    if (this.#isSettled) return;
    this.#isSettled = true;
    const final = this.#keepsCharge ? {} : actual;
    if (!(await this.#try(final))) this.#context.caller.waitUntil(this.#retry(final));
  }

  /** Refunds the charge in full, and frees its slots. */
  cancel(): Promise<void> {
    return this.settle(FULL_REFUND);
  }

  /** As `settle`, for a charge whose ticket somebody else may have used already. */
  settleUnlessRedeemed(actual: ActualCost): Promise<void> {
    this.#mayBeSettled = true;
    return this.settle(actual);
  }

  async #retry(actual: ActualCost): Promise<void> {
    for (const delayMs of RETRY_AFTER_MS) {
      await sleep(this.#context.clock, delayMs);
      if (await this.#try(actual)) return;
    }
  }

  /**
   * Returns false if another try is needed and safe. Settling by a hold's id is always safe to repeat. A receipt must
   * reach the ledger at most once, because the ledger would apply it each time.
   */
  async #try(actual: ActualCost): Promise<boolean> {
    const { receipt } = this;
    const holdId = receipt.id;
    if (
      holdId !== undefined &&
      (this.#mayBeSettled || this.#context.clock.nowMs() < holdExpiresAtMs(receipt))
    ) {
      const reply = await this.#send({ holdId, actual });
      if (reply === "failed") this.#mayBeSettled = true;
      if (reply === "failed" || reply === "unsent") return false;
      if (reply === "settled" || this.#mayBeSettled) return true;
    }
    // There is no hold, and nothing has settled the charge. A hold may have expired, as under a very long stream.
    return !this.#changesAnything(actual) || (await this.#send({ receipt, actual })) !== "unsent";
  }

  #changesAnything(actual: ActualCost): boolean {
    const { limits, costs } = this.receipt;
    const changesCost = limits.some(({ name }, index) => {
      const charged = costs[index] ?? 0;
      return (actualUnder(actual, name) ?? charged) !== charged;
    });
    return changesCost || this.holdsSlot;
  }

  /** A call that has `failed` may still have reached the ledger. One that is `unsent` has not. */
  async #send(settlement: SettleInput): Promise<"settled" | "unknown" | "failed" | "unsent"> {
    try {
      const isKnown = await this.#ledger.perform({ kind: "settle", ...settlement }, this.#context.caller);
      return isKnown ? "settled" : "unknown";
    } catch (error) {
      this.#context.warn(error);
      return wasNeverSent(error) ? "unsent" : "failed";
    }
  }
}
