/** A check that was sent while its key's class was being looked up. ledger/guess.ts has the other half. */
import type { Verdict } from "../ledger/decide.ts";
import type { Guessed } from "../ledger/guess.ts";
import type { Caller } from "../runtime.ts";
import type { CheckContext, CheckOperation, LedgerHandle } from "./backend.ts";
import { type ReservationContext, withReservation } from "./reservation.ts";

/** Makes the call. `onAnswer` runs when the reply arrives, even if that is after the call has timed out. */
type Send = (onAnswer: (answer: Guessed | null, leader: Caller) => void) => Promise<unknown>;

/** Every guess must end in `take` or `drop`, or its charge would stay. */
export class Guess {
  readonly #ledger: LedgerHandle;
  readonly #context: ReservationContext;
  /** Resolves when the call has ended. If no reply came, its value is the call's error. */
  readonly #failure: Promise<unknown>;
  /** Undefined until the reply arrives. */
  #answer: Guessed | null | undefined;
  #onLate: ((answer: Guessed | null, leader: Caller) => void) | undefined;
  #isTaken = false;

  constructor(send: Send, ledger: LedgerHandle, context: ReservationContext) {
    this.#ledger = ledger;
    this.#context = context;
    this.#failure = send((answer, leader) => {
      this.#answer = answer;
      this.#onLate?.(answer, leader);
    }).catch((error: unknown) => error);
    context.caller.waitUntil(this.#failure);
  }

  /**
   * Gives the verdict for the check that the looked-up class asks for. It is undefined if the ledger made no guess or a
   * wrong one, and the check must then be sent. Throws if the call failed, as the check's own call would have.
   */
  async take(check: CheckOperation, { caller, onLate }: CheckContext): Promise<Verdict | undefined> {
    this.#isTaken = true;
    const error = await this.#failure;
    if (this.#answer !== undefined) return this.#confirm(this.#answer, check, caller);
    // The request may go ahead under `fail_open`, so a ledger that answers late must still learn of its check.
    this.#onLate = (answer, leader) => {
      const verdict = this.#confirm(answer, check, leader) ?? this.#ledger.perform(check, leader);
      leader.waitUntil(
        Promise.resolve(verdict).then((late) => onLate(late, this.#ledger, leader), this.#context.warn),
      );
    };
    throw error;
  }

  /** Refunds a guess that no check has taken, as when the class turns out to be blocked. */
  drop(): void {
    if (this.#isTaken) return;
    this.#onLate = (answer, leader) => this.#refund(answer, leader);
    if (this.#answer) this.#refund(this.#answer, this.#context.caller);
  }

  /** Gives the verdict of a right guess, and refunds a wrong one. */
  #confirm(answer: Guessed | null, { plan }: CheckOperation, caller: Caller): Verdict | undefined {
    if (answer && answer.class === plan.class) return answer.verdict;
    this.#refund(answer, caller);
    return undefined;
  }

  #refund(answer: Guessed | null, caller: Caller): void {
    if (!answer) return;
    const { reservation } = withReservation(answer.verdict, this.#ledger, { ...this.#context, caller });
    if (reservation) caller.waitUntil(reservation.cancel());
  }
}
