/**
 * An owner is the logic of one key's Durable Object. It performs operations on the key's ledger, has the changes
 * stored, and sends the outbox when the alarm fires.
 */

import type { Delivery } from "../ledger/billing.ts";
import { withEntryChecked, withEntryTended } from "../ledger/index-entry.ts";
import { draftAt, type Ledger, type Step, type WriteNeed } from "../ledger/ledger.ts";
import { type Operation, perform } from "../ledger/operations.ts";
import { type Attempt, afterAttempt, post, takeDue } from "../ledger/outbox.ts";
import type { Clock } from "../runtime.ts";
import { type Label, type OutboxSender, RetryLater } from "./outbox-sender.ts";
import {
  type Message,
  operationsIn,
  PROTOCOL_VERSION,
  type QueueMessage,
  type QueueReply,
  type Reply,
} from "./protocol.ts";
import { SlotQueue, TEND_MS, type Transaction } from "./slot-queue.ts";
import { type RecordStorage, StateStore } from "./state-store.ts";

/** A Worker can have six connections waiting for a response at once. */
const DELIVERIES_AT_ONCE = 6;

/** The only place where a key's ledger changes. `run` is synchronous, so two messages never interleave. */
export class Owner {
  readonly #state: StateStore;
  readonly #clock: Clock;
  readonly #outboxSender: OutboxSender | undefined;
  readonly #random: () => number;
  /** Made when the first request may have to wait for a slot. */
  #queue: SlotQueue | undefined;
  #isTending = false;

  constructor(
    store: RecordStorage,
    clock: Clock,
    outboxSender?: OutboxSender,
    random: () => number = Math.random,
  ) {
    this.#state = new StateStore(store, clock);
    this.#clock = clock;
    this.#outboxSender = outboxSender;
    this.#random = random;
  }

  run(message: Message): Reply {
    const operations = operationsIn(message);
    if (operations.some(SlotQueue.isNeededBy)) this.#openQueue();
    const queue = this.#queue;
    const results = this.#transact(message, (transaction) => {
      const performed = operations.map((operation) =>
        queue
          ? queue.perform(transaction, operation)
          : transaction.commit(operation, perform(transaction.ledger, operation, transaction.nowMs)),
      );
      queue?.serve(transaction);
      return performed;
    });
    return { version: PROTOCOL_VERSION, results };
  }

  /** Answers a request that is in the queue for slots. Other messages are handled while it waits. */
  async attend(message: QueueMessage): Promise<QueueReply> {
    // The message has no operations. This call only refuses a later version.
    operationsIn(message);
    this.#state.label = message.label ?? this.#state.label;
    const queue = this.#openQueue();
    const answer =
      "wait" in message.queue ? await queue.wait(message.queue.wait) : queue.collect(message.queue.collect);
    return { version: PROTOCOL_VERSION, results: [], answer };
  }

  /**
   * Sends the deliveries that are due, and erases state that is no longer needed. No decision depends on the alarm:
   * limits refill and periods close by their timestamps.
   */
  async alarm(): Promise<void> {
    const state = this.#state;
    const outboxSender = this.#outboxSender;
    const nowMs = this.#clock.nowMs();
    const { label } = state;
    if (!label) return state.afterAlarm(nowMs);
    const random = this.#random;
    const current = withEntryTended(post(draftAt(state.ledger, nowMs), nowMs, random), nowMs);
    const { ledger, due } = takeDue(current, nowMs, DELIVERIES_AT_ONCE, random);
    state.ledger = ledger;
    state.afterAlarm(nowMs);
    if (!outboxSender || due.length === 0) return;

    // Other messages can change the ledger during this wait, so it is read again afterwards.
    const attempts = await Promise.all(due.map((delivery) => attempt(outboxSender, delivery, label)));
    const endMs = this.#clock.nowMs();
    const updated = attempts.reduce((each, ended) => afterAttempt(each, ended, endMs, random), state.ledger);
    if (updated === state.ledger) return;
    state.ledger = updated;
    state.afterSending(endMs);
  }

  #openQueue(): SlotQueue {
    this.#queue ??= new SlotQueue(this.#clock, (work) => this.#transact({}, work));
    return this.#queue;
  }

  /** Runs `work` on the ledger, and then stores all that it has committed at once. */
  #transact<T>(
    { label, isVolatile }: Pick<Message, "label" | "isVolatile">,
    work: (transaction: Transaction) => T,
  ): T {
    const state = this.#state;
    const nowMs = this.#clock.nowMs();
    const transaction = new OwnerTransaction(state, nowMs);
    const result = work(transaction);
    const { ledger, changes, operations } = transaction;
    state.label = label ?? state.label;
    const checked = operations.some(setsTermsOrBlock) ? withEntryChecked(ledger, nowMs) : ledger;
    state.ledger = state.label ? post(checked, nowMs, this.#random) : ledger;
    if (state.ledger !== ledger) changes.push("before_reply");

    const maySkipWrite = isVolatile && operations.every(isTraffic) && state.refillsBeforeEviction(nowMs);
    if (!maySkipWrite) state.keep(changes, nowMs);
    state.restoreAlarm(nowMs);
    this.#tendSoon();
    return result;
  }

  /** Keeps a timer while the queue is busy. Otherwise the object could be evicted with a slot that nobody will free. */
  #tendSoon(): void {
    if (this.#isTending || !this.#queue?.isBusy) return;
    this.#isTending = true;
    this.#clock.after(TEND_MS, () => {
      this.#isTending = false;
      this.#queue?.tend();
    });
  }
}

/** Collects the changes of one message. */
class OwnerTransaction implements Transaction {
  ledger: Ledger;
  readonly nowMs: number;
  readonly operations: Operation[] = [];
  changes: WriteNeed[] = [];
  readonly #state: StateStore;

  constructor(state: StateStore, nowMs: number) {
    this.ledger = state.ledger;
    this.nowMs = nowMs;
    this.#state = state;
  }

  commit<T>(operation: Operation, { ledger, result, change }: Step<T>): T {
    this.ledger = ledger;
    this.operations.push(operation);
    if (change === "none") return result;
    if (operation.kind === "forget") {
      this.#state.forgetTraffic();
      this.changes = [];
    }
    this.#state.skewMs = operation.clockMs === undefined ? 0 : ledger.atMs - this.nowMs;
    // The write-ahead allowance expires by the real clock, so it cannot cover an operation that brings its own time.
    this.changes.push(operation.clockMs === undefined ? change : "before_reply");
    return result;
  }
}

async function attempt(send: OutboxSender, delivery: Delivery, label: Label): Promise<Attempt> {
  try {
    await send(delivery, label);
    return { delivery, isOver: true };
  } catch (error) {
    return {
      delivery,
      isOver: false,
      retryAfterMs: error instanceof RetryLater ? error.retryAfterMs : undefined,
    };
  }
}

/** A key without history closes no periods, so these operations are the occasions to check its index entry. */
function setsTermsOrBlock({ kind }: Operation): boolean {
  return kind === "terms" || kind === "block";
}

/** True for operations that ordinary requests cause. An admin operation, such as a block, is always stored. */
function isTraffic({ kind }: Operation): boolean {
  return kind === "check" || kind === "guess" || kind === "settle" || kind === "demand" || kind === "inspect";
}
