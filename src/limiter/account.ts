import type { Verdict } from "../algorithms/decide.ts";
import type { Plan } from "../algorithms/ledger.ts";
import type { Operation, OperationOf, Results } from "../algorithms/operations.ts";
import type { Caller } from "../runtime.ts";

export type CheckOperation = OperationOf<"check">;

/** A verdict, with the account and plan that were charged. Under `shards` they are one shard's. */
export interface Answer {
  readonly verdict: Verdict;
  readonly account: Account;
  readonly plan: Plan;
}

/** One key's ledger as an isolate reaches it: in its own memory, at an owner, or at several. */
export interface Account {
  /** Names the ledger in tickets. */
  readonly name: string;
  /** `before` is performed first, with nothing in between. */
  check(check: CheckOperation, caller: Caller, before?: readonly Operation[]): Promise<Answer>;
  perform<Kind extends keyof Results>(operation: OperationOf<Kind>, caller: Caller): Promise<Results[Kind]>;
}
