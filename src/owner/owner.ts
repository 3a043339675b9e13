import { draftAt, type WriteNeed } from "../ledger/ledger.ts";
import { type Operation, perform, type Result } from "../ledger/operations.ts";
import { post, takeDue, withoutDelivered } from "../ledger/outbox.ts";
import type { Clock } from "../runtime.ts";
import type { OutboxSender } from "./outbox-sender.ts";
import { type Message, operationsIn, PROTOCOL_VERSION, type Reply } from "./protocol.ts";
import { type RecordStorage, StateStore } from "./state-store.ts";

/** As many connections as can wait for an answer at once. */
const DELIVERIES_AT_ONCE = 6;

/** The one place where a key's ledger changes. It runs each message to the end without yielding. */
export class Owner {
  readonly #state: StateStore;
  readonly #clock: Clock;
  readonly #outboxSender: OutboxSender | undefined;

  constructor(store: RecordStorage, clock: Clock, outboxSender?: OutboxSender) {
    this.#state = new StateStore(store, clock);
    this.#clock = clock;
    this.#outboxSender = outboxSender;
  }

  run(message: Message): Reply {
    const [state, operations, nowMs] = [this.#state, operationsIn(message), this.#clock.nowMs()];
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
      // A reserve is dated by the real clock, so it cannot cover a caller's own.
      changes.push(operation.clockMs === undefined ? change : "before_reply");
    }
    state.label = message.label ?? state.label;
    state.ledger = state.label ? post(ledger, nowMs) : ledger;
    if (state.ledger !== ledger) changes.push("before_reply");

    const mayForget = message.isVolatile && operations.every(isTraffic) && state.refillsBeforeEviction(nowMs);
    if (!mayForget) state.keep(changes, nowMs);
    return { version: PROTOCOL_VERSION, results };
  }

  /** Delivers and tidies up. Whether a limit has recovered or a period has closed follows from timestamps, alarm or no alarm. */
  async alarm(): Promise<void> {
    const [state, outboxSender, nowMs] = [this.#state, this.#outboxSender, this.#clock.nowMs()];
    const { label } = state;
    const current = label ? post(draftAt(state.ledger, nowMs), nowMs) : state.ledger;
    const { ledger, due } = takeDue(current, nowMs, DELIVERIES_AT_ONCE);
    state.ledger = ledger;
    state.afterAlarm(nowMs);
    if (!label || !outboxSender || due.length === 0) return;

    // Checks go on meanwhile, so the ledger is read again afterwards.
    const outcomes = await Promise.allSettled(due.map((delivery) => outboxSender(delivery, label)));
    const delivered = due.filter((_delivery, index) => outcomes[index]?.status === "fulfilled");
    if (delivered.length === 0) return;
    state.ledger = withoutDelivered(state.ledger, delivered);
    state.save(this.#clock.nowMs());
  }
}

/** As against an order, such as a block, which is always stored. */
function isTraffic({ kind }: Operation): boolean {
  return kind === "check" || kind === "settle" || kind === "demand" || kind === "inspect";
}
