/** The backend that keeps a ledger in this isolate's memory. */
import { EMPTY_LEDGER, type Ledger } from "../ledger/ledger.ts";
import { type Operation, perform, type ResultOf } from "../ledger/operations.ts";
import type { Caller, Clock } from "../runtime.ts";
import type { Backend, BackendResult, CheckContext, CheckOperation } from "./backend.ts";
import { ledgerBytes } from "./ledger-bytes.ts";
import { withReservation } from "./reservation.ts";

/** Told by how many bytes a backend has grown. The number is negative if it has shrunk. */
export type OnGrowth = (backend: LocalBackend, bytes: number) => void;

/** Serves `type: local`, and also `fail_open` while the key's Durable Object is failing. */
export class LocalBackend implements Backend {
  readonly name: string;
  /** An estimate of the memory that this backend takes. */
  bytes = ledgerBytes(EMPTY_LEDGER);
  readonly #clock: Clock;
  readonly #onGrowth: OnGrowth;
  #ledger: Ledger = EMPTY_LEDGER;

  constructor(name: string, clock: Clock, onGrowth: OnGrowth) {
    this.name = name;
    this.#clock = clock;
    this.#onGrowth = onGrowth;
  }

  async check(check: CheckOperation, context: CheckContext): Promise<BackendResult> {
    return withReservation(this.#perform(check), this, context);
  }

  async perform<Given extends Operation>(
    operation: Given,
    _caller: Caller,
    before: readonly Operation[] = [],
  ): Promise<ResultOf<Given>> {
    for (const earlier of before) this.#perform(earlier);
    return this.#perform(operation);
  }

  #perform<Given extends Operation>(operation: Given): ResultOf<Given> {
    const { ledger, result } = perform(this.#ledger, operation, this.#clock.nowMs());
    this.#ledger = ledger;
    const growthBytes = ledgerBytes(ledger) - this.bytes;
    this.bytes += growthBytes;
    if (growthBytes !== 0) this.#onGrowth(this, growthBytes);
    return result;
  }
}
