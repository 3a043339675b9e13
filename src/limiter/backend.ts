/** A backend is how an isolate reaches one key's ledger: in its own memory, at a Durable Object, or at several. */
import type { Verdict } from "../ledger/decide.ts";
import type { GuessInput } from "../ledger/guess.ts";
import type { Operation, OperationOf, ResultOf } from "../ledger/operations.ts";
import type { Caller } from "../runtime.ts";
import type { Guess } from "./guess.ts";
import type { Reservation, ReservationContext } from "./reservation.ts";

export type CheckOperation = OperationOf<"check">;

export interface Backend extends LedgerHandle {
  /** Decides a check, from the isolate's own memory if it can. Throws if the Durable Object fails or times out. */
  check(check: CheckOperation, context: CheckContext): Promise<BackendResult>;
  /** Sends a check whose class is not known yet. Only a backend that makes one call for each check has this. */
  guess?(input: GuessInput, context: ReservationContext): Guess | undefined;
}

/** The part of a backend that settling needs. */
export interface LedgerHandle {
  /** The name by which a ticket refers to this ledger. */
  readonly name: string;
  /**
   * Performs an operation on the ledger itself, never from a cache. The operations in `before` are performed first,
   * with nothing in between.
   */
  perform<Given extends Operation>(
    operation: Given,
    caller: Caller,
    before?: readonly Operation[],
  ): Promise<ResultOf<Given>>;
}

export interface CheckContext extends ReservationContext {
  /** True in shadow mode, where the request goes ahead even if it is refused or gets no verdict. */
  readonly passesAnyway: boolean;
  /** The guess that this backend sent ahead of the check, if it sent one. */
  readonly guess?: Guess | undefined;
  /**
   * Receives a verdict that arrived after its check had timed out. It runs in `caller`, which may be another request.
   */
  onLate(verdict: Verdict, ledger: LedgerHandle, caller: Caller): void;
}

export interface BackendResult {
  readonly verdict: Verdict;
  /** Present if the check was allowed. */
  readonly reservation?: Reservation | undefined;
  /** Present if the Durable Object failed, and the isolate decided in its place. */
  readonly isDegraded?: true;
  /** How long the request was in the queue for slots. */
  readonly waitedMs?: number | undefined;
}
