import type { Verdict } from "../ledger/decide.ts";
import type { Plan } from "../ledger/ledger.ts";
import type { Operation, OperationOf, ResultOf } from "../ledger/operations.ts";
import type { Caller } from "../runtime.ts";

export type CheckOperation = OperationOf<"check">;

/** A verdict, with the account and plan that were charged. Under `shards` they are one shard's. */
export interface Answer {
  readonly verdict: Verdict;
  readonly backend: Backend;
  readonly plan: Plan;
}

/** Takes an answer that came after its check had timed out. It runs in `caller`, which may be another request. */
export type OnLate = (answer: Answer, caller: Caller) => void;

/** One key's ledger as an isolate reaches it: in its own memory, at an owner, or at several. */
export interface Backend {
  /** Names the ledger in tickets. */
  readonly name: string;
  /** May be answered from what the isolate already knows. */
  check(check: CheckOperation, caller: Caller, onLate?: OnLate): Promise<Answer>;
  /** Always reaches the ledger. `before` is performed first, with nothing in between. */
  perform<Given extends Operation>(
    operation: Given,
    caller: Caller,
    before?: readonly Operation[],
  ): Promise<ResultOf<Given>>;
}
