/** Combines the operations that one isolate sends to one Durable Object into as few calls as possible. */
import type { Operation, Result, ResultOf } from "../ledger/operations.ts";
import { type Message, messageOf, type Reply, resultOf } from "../owner/protocol.ts";
import { type Caller, type Clock, within } from "../runtime.ts";

/** The most requests that can wait on one key in one isolate. Any more are rejected as overload. */
const MAX_WAITING = 10_000;
const MAX_BATCH = 1000;
/** The next call stops waiting for a call in flight after this time, or after half the timeout if that is less. */
const STALL_MS = 1000;
/** The minimum gap between calls after an overload. Each overload doubles the gap, and each reply shrinks it. */
const FIRST_GAP_MS = 100;
const GAP_DECAY = 0.95;

/**
 * Makes one call to a Durable Object. Any request may run it, so it must not keep a stub: a stub works only in the
 * request that created it.
 */
export type Call = (message: Message) => Promise<Reply>;

/** Says when and in which request a result arrived. */
export interface CallDetails {
  readonly sentAtMs: number;
  readonly nowMs: number;
  /** The request that made the call, and in which `onResult` runs. */
  readonly leader: Caller;
  /** True if the sender had already timed out when the reply arrived. */
  readonly isLate: boolean;
}

export interface BatchItem<Given extends Operation = Operation> {
  readonly operation: Given;
  /** Runs when the reply arrives, before any sender resumes. */
  onResult?(result: ResultOf<Given>, details: CallDetails): void;
}

interface SendOptions<Given extends Operation> {
  /** `before` and `after` travel in the same call as the main item, on either side of it. */
  readonly before?: readonly BatchItem[];
  readonly after?: readonly BatchItem[];
  /**
   * Runs just before sending, because an earlier reply may have made the call unnecessary. If it returns a result,
   * the item is not sent. It is ignored when there are items in `before` or `after`.
   */
  readonly shortcut?: (nowMs: number) => ResultOf<Given> | undefined;
}

/** One use of `send` that is waiting for its result. */
interface Sender {
  readonly items: readonly BatchItem[];
  /** The item whose result the sender waits for. */
  readonly main: BatchItem;
  readonly shortcut: ((nowMs: number) => Result | undefined) | undefined;
  stage: "waiting" | "sent" | "abandoned";
  completion: { result: Result } | { error: unknown } | undefined;
  wake: (woken: true) => void;
}

export function isOverload(error: unknown): boolean {
  return typeof error === "object" && error !== null && "overloaded" in error && error.overloaded === true;
}

/** True if an operation failed while it was still waiting in this isolate. It is then safe to send again. */
export function wasNeverSent(error: unknown): boolean {
  return typeof error === "object" && error !== null && "unsent" in error && error.unsent === true;
}

/**
 * When no call is in flight, an operation is sent at once. Operations that arrive during a call form the next batch.
 * The first request that waits for that batch sends it, and is called its leader. An overloaded Durable Object is
 * called less often, with larger batches.
 *
 * A leader makes just one call, under `waitUntil`, and then wakes the next leader. If that fails, for example because
 * the leader's request is killed, each sender has its own timer and takes the lead when it fires.
 */
export class Batcher {
  readonly #call: Call;
  readonly #clock: Clock;
  readonly #timeoutMs: number;
  readonly #stallMs: number;
  #waiting: Sender[] = [];
  #callInFlight: { readonly sentAtMs: number } | undefined;
  #gapMs = 0;
  #nextCallAtMs = 0;

  constructor(call: Call, clock: Clock, timeoutMs: number) {
    this.#call = call;
    this.#clock = clock;
    this.#timeoutMs = timeoutMs;
    this.#stallMs = Math.min(STALL_MS, Math.ceil(timeoutMs / 2));
  }

  /**
   * Sends an operation and returns its result. Operations reach the Durable Object in the order in which they are
   * given here. Throws if the call fails or times out.
   */
  async send<Given extends Operation>(
    main: BatchItem<Given>,
    caller: Caller,
    { before = [], after = [], shortcut }: SendOptions<Given> = {},
  ): Promise<ResultOf<Given>> {
    if (this.#waiting.length >= MAX_WAITING)
      throw Object.assign(new Error("Too many requests are waiting for one Durable Object"), {
        overloaded: true,
        unsent: true,
      });
    const items = before.length + after.length > 0 ? [...before, main, ...after] : [main];
    const sender: Sender = {
      items,
      main,
      shortcut: items.length === 1 ? shortcut : undefined,
      stage: "waiting",
      completion: undefined,
      wake: () => {},
    };
    let nowMs = this.#clock.nowMs();
    const deadlineMs = nowMs + this.#timeoutMs;
    this.#waiting.push(sender);

    while (!sender.completion) {
      if (nowMs >= deadlineMs) this.#giveUp(sender);
      const leadsAtMs = this.#callInFlight ? this.#callInFlight.sentAtMs + this.#stallMs : this.#nextCallAtMs;
      if (sender.stage === "waiting" && nowMs >= leadsAtMs) {
        this.#dispatch(caller, nowMs);
        continue;
      }
      const wakeAtMs = sender.stage === "waiting" ? Math.min(leadsAtMs, deadlineMs) : deadlineMs;
      await within(this.#clock, wakeAtMs - nowMs, (wake) => {
        sender.wake = wake;
      });
      if (!sender.completion) nowMs = this.#clock.nowMs();
    }
    if ("error" in sender.completion) throw sender.completion.error;
    return sender.completion.result as ResultOf<Given>;
  }

  #giveUp(sender: Sender): never {
    const unsent = sender.stage === "waiting";
    if (unsent) this.#waiting = this.#waiting.filter((other) => other !== sender);
    sender.stage = "abandoned";
    if (!this.#callInFlight) this.#waiting[0]?.wake(true);
    throw Object.assign(new Error(`The Durable Object did not answer within ${this.#timeoutMs} ms`), {
      unsent,
    });
  }

  /** Takes the next batch from the queue, and sends every part of it that its shortcut cannot decide. */
  #dispatch(leader: Caller, nowMs: number): void {
    const batch = this.#waiting.splice(0, MAX_BATCH).filter((sender) => {
      const result = sender.shortcut?.(nowMs);
      sender.stage = "sent";
      if (result === undefined) return true;
      sender.completion = { result };
      sender.wake(true);
      return false;
    });
    if (batch.length > 0) leader.waitUntil(this.#sendBatch(batch, leader, nowMs));
    else this.#waiting[0]?.wake(true);
  }

  async #sendBatch(batch: readonly Sender[], leader: Caller, sentAtMs: number): Promise<void> {
    const callInFlight = { sentAtMs };
    this.#callInFlight = callInFlight;
    try {
      const operations: Operation[] = [];
      for (const { items } of batch) for (const { operation } of items) operations.push(operation);
      const results = (await this.#call(messageOf(operations))).results.values();
      const nowMs = this.#clock.nowMs();
      for (const sender of batch) {
        const details = { sentAtMs, nowMs, leader, isLate: sender.stage === "abandoned" };
        for (const item of sender.items) {
          const result = resultOf(item.operation, results.next().value as Result);
          item.onResult?.(result, details);
          if (item === sender.main) sender.completion = { result };
        }
      }
      this.#gapMs = Math.floor(this.#gapMs * GAP_DECAY);
    } catch (error) {
      for (const sender of batch) sender.completion ??= { error };
      if (isOverload(error)) this.#gapMs = Math.min(this.#stallMs, Math.max(FIRST_GAP_MS, this.#gapMs * 2));
    }
    this.#nextCallAtMs = this.#gapMs > 0 ? sentAtMs + this.#gapMs : 0;
    for (const sender of batch) sender.wake(true);
    if (this.#callInFlight === callInFlight) {
      this.#callInFlight = undefined;
      this.#waiting[0]?.wake(true);
    }
  }
}
