import type { Verdict } from "../algorithms/decide.ts";
import { EMPTY_LEDGER, type Ledger } from "../algorithms/ledger.ts";
import {
  type Operation,
  type OperationOf,
  perform,
  type Result,
  type Results,
} from "../algorithms/operations.ts";
import type { Caller, Clock } from "../runtime.ts";
import type { Account, Answer, CheckOperation } from "./account.ts";

/** A ledger in this isolate's memory: for `type: local`, and for `fail_open` while an owner is out. */
export class LocalAccount implements Account {
  readonly name: string;
  readonly #clock: Clock;
  #ledger: Ledger = EMPTY_LEDGER;

  constructor(name: string, clock: Clock) {
    this.name = name;
    this.#clock = clock;
  }

  async check(check: CheckOperation, _caller: Caller, before: readonly Operation[] = []): Promise<Answer> {
    for (const operation of before) this.#perform(operation);
    return { verdict: this.#perform(check) as Verdict, account: this, plan: check.plan };
  }

  async perform<Kind extends keyof Results>(operation: OperationOf<Kind>): Promise<Results[Kind]> {
    return this.#perform(operation) as Results[Kind];
  }

  #perform(operation: Operation): Result {
    const { ledger, result } = perform(this.#ledger, operation, this.#clock.nowMs());
    this.#ledger = ledger;
    return result;
  }
}
