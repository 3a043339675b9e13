/** The backend that keeps a ledger in this isolate's memory. */
import { EMPTY_LEDGER, type Ledger, type Step } from "../ledger/ledger.ts";
import { type Operation, perform, type ResultOf } from "../ledger/operations.ts";
import { SlotQueue, type Transaction } from "../owner/slot-queue.ts";
import type { Caller, Clock } from "../runtime.ts";
import type { Backend, BackendResult, CheckContext, CheckOperation, LedgerHandle } from "./backend.ts";
import { ledgerBytes } from "./ledger-bytes.ts";
import { withReservation } from "./reservation.ts";
import { type QueueHandle, waitForSlot } from "./slot-wait.ts";

/** The queue is in this isolate, so its answer is late only if the isolate has stalled. */
const STALL_MS = 5000;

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
  #queue: SlotQueue | undefined;

  constructor(name: string, clock: Clock, onGrowth: OnGrowth) {
    this.name = name;
    this.#clock = clock;
    this.#onGrowth = onGrowth;
  }

  /** `handle` is how the charge will be settled, if not by this backend alone. */
  async check(
    check: CheckOperation,
    context: CheckContext,
    handle: LedgerHandle = this,
  ): Promise<BackendResult> {
    const verdict = this.#perform(check);
    if (!verdict.isQueued) return withReservation(verdict, handle, context);
    const call: QueueHandle["call"] = async (request) =>
      "wait" in request ? this.#openQueue().wait(request.wait) : this.#openQueue().collect(request.collect);
    return waitForSlot(check, verdict, handle, { call, timeoutMs: STALL_MS }, context);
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
    const queue = SlotQueue.isNeededBy(operation) ? this.#openQueue() : this.#queue;
    if (!queue) return this.#keep(perform(this.#ledger, operation, this.#clock.nowMs()));
    const result = this.#transact((transaction) => {
      const performed = queue.perform(transaction, operation);
      queue.serve(transaction);
      return performed;
    });
    // An isolate has tens of thousands of ledgers, so each keeps its queue only while it needs one.
    if (queue.isEmpty) this.#queue = undefined;
    return result as ResultOf<Given>;
  }

  #openQueue(): SlotQueue {
    this.#queue ??= new SlotQueue(this.#clock, (work) => this.#transact(work));
    return this.#queue;
  }

  #transact<T>(work: (transaction: Transaction) => T): T {
    const transaction = {
      ledger: this.#ledger,
      nowMs: this.#clock.nowMs(),
      commit: <Result>(_operation: Operation, step: Step<Result>): Result => {
        transaction.ledger = step.ledger;
        return this.#keep(step);
      },
    };
    return work(transaction);
  }

  #keep<Result>({ ledger, result }: Step<Result>): Result {
    this.#ledger = ledger;
    const growthBytes = ledgerBytes(ledger) - this.bytes;
    this.bytes += growthBytes;
    if (growthBytes !== 0) this.#onGrowth(this, growthBytes);
    return result;
  }
}
