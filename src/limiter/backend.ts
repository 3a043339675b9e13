/** A backend is how an isolate reaches one key's ledger: in its own memory, at a Durable Object, or at several. */
import type { Verdict } from "../ledger/decide.ts";
import type { Operation, OperationOf, ResultOf } from "../ledger/operations.ts";
import type { Caller } from "../runtime.ts";
import type { Reservation, ReservationContext } from "./reservation.ts";

export type CheckOperation = OperationOf<"check">;

export interface Backend extends LedgerHandle {
  /** May answer from what the isolate already knows. Throws if the Durable Object fails or is late. */
  check(check: CheckOperation, context: CheckContext): Promise<BackendResult>;
}

/** The part of a backend that settling needs. */
export interface LedgerHandle {
  /** Names the ledger in tickets. */
  readonly name: string;
  /** Always reaches the ledger. The operations in `before` are performed first, with nothing in between. */
  perform<Given extends Operation>(
    operation: Given,
    caller: Caller,
    before?: readonly Operation[],
  ): Promise<ResultOf<Given>>;
}

export interface CheckContext extends ReservationContext {
  /** True in shadow mode, where the request goes ahead even if it is refused or gets no verdict. */
  readonly passesAnyway: boolean;
  /** Takes a verdict that came after its check had timed out. It runs in `caller`, which may be another request. */
  onLate(verdict: Verdict, ledger: LedgerHandle, caller: Caller): void;
}

export interface BackendResult {
  readonly verdict: Verdict;
  /** Present if the check was allowed. */
  readonly reservation?: Reservation | undefined;
  /** Present if the Durable Object failed, and the isolate decided in its place. */
  readonly isDegraded?: true;
}
