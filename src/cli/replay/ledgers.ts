import { EMPTY_LEDGER, expiresAtMs, type Ledger } from "../../algorithms/ledger.ts";
import { type OperationOf, perform, type Results } from "../../algorithms/operations.ts";

const FIRST_SWEEP_AT = 10_000;

/** Every live key's ledger. One is dropped once it is whole again, and never sooner, as an owner would. */
export class Ledgers {
  readonly #ledgers = new Map<string, Ledger>();
  #sweepAtSize = FIRST_SWEEP_AT;

  /** `nowMs` never goes back. */
  perform<Kind extends keyof Results>(
    name: string,
    operation: OperationOf<Kind>,
    nowMs: number,
  ): Results[Kind] {
    const { ledger, result } = perform(this.#ledgers.get(name) ?? EMPTY_LEDGER, operation, nowMs);
    this.#ledgers.set(name, ledger);
    if (this.#ledgers.size >= this.#sweepAtSize) this.#sweep(nowMs);
    return result as Results[Kind];
  }

  #sweep(nowMs: number): void {
    for (const [name, ledger] of this.#ledgers) if (expiresAtMs(ledger) <= nowMs) this.#ledgers.delete(name);
    this.#sweepAtSize = Math.max(FIRST_SWEEP_AT, 2 * this.#ledgers.size);
  }
}
