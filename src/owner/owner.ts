/**
 * An owner is the logic of one key's Durable Object. It performs operations on the key's ledger, has the changes
 * stored, and sends the outbox when the alarm fires.
 */

import type { Delivery } from "../ledger/billing.ts";
import { withEntryChecked, withEntryTended } from "../ledger/index-entry.ts";
import { draftAt, type WriteNeed } from "../ledger/ledger.ts";
import { type Operation, perform, type Result } from "../ledger/operations.ts";
import { type Attempt, afterAttempt, post, takeDue } from "../ledger/outbox.ts";
import type { Clock } from "../runtime.ts";
import { type Label, type OutboxSender, RetryLater } from "./outbox-sender.ts";
import { type Message, operationsIn, PROTOCOL_VERSION, type Reply } from "./protocol.ts";
import { type RecordStorage, StateStore } from "./state-store.ts";

/** A Worker can have six connections waiting for a response at once. */
const DELIVERIES_AT_ONCE = 6;

/** The only place where a key's ledger changes. `run` is synchronous, so two messages never interleave. */
export class Owner {
  readonly #state: StateStore;
  readonly #clock: Clock;
  readonly #outboxSender: OutboxSender | undefined;
  readonly #random: () => number;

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
    const state = this.#state;
    const operations = operationsIn(message);
    const nowMs = this.#clock.nowMs();
    const results: Result[] = [];
    let changes: WriteNeed[] = [];
    let { ledger } = state;
    for (const operation of operations) {
      const { change, result, ledger: next } = perform(ledger, operation, nowMs);
      ledger = next;
      results.push(result);
      if (change === "none") continue;
      if (operation.kind === "forget") {
        state.forgetTraffic();
        changes = [];
      }
      state.skewMs = operation.clockMs === undefined ? 0 : ledger.atMs - nowMs;
      // The write-ahead allowance expires by the real clock, so it cannot cover an operation that brings its own
      // time.
      changes.push(operation.clockMs === undefined ? change : "before_reply");
    }
    state.label = message.label ?? state.label;
    const checked = operations.some(setsTermsOrBlock) ? withEntryChecked(ledger, nowMs) : ledger;
    state.ledger = state.label ? post(checked, nowMs, this.#random) : ledger;
    if (state.ledger !== ledger) changes.push("before_reply");

    const maySkipWrite =
      message.isVolatile && operations.every(isTraffic) && state.refillsBeforeEviction(nowMs);
    if (!maySkipWrite) state.keep(changes, nowMs);
    state.restoreAlarm(nowMs);
    return { version: PROTOCOL_VERSION, results };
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
  return kind === "check" || kind === "settle" || kind === "demand" || kind === "inspect";
}
