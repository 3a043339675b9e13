import type { Operation, Result, ResultOf } from "../ledger/operations.ts";
import { type Message, messageOf, type Reply, resultOf } from "../owner/protocol.ts";
import { type Caller, type Clock, within } from "../runtime.ts";

/** Requests that can wait on one key in one isolate. A further one is turned away as overload. */
const MAX_WAITING = 10_000;
const MAX_BATCH = 1000;
/** A call that is out longer than this, or than half the timeout, no longer holds up the next one. */
const STALL_MS = 1000;
/** The least time between calls after an overload. It doubles with each one, and fades with each reply. */
const FIRST_GAP_MS = 100;
const GAP_FADE = 0.95;

/** Makes one call to an owner. It runs in whichever request leads, so it must keep no stub. */
export type Call = (message: Message) => Promise<Reply>;

export interface ReplyContext {
  readonly sentAtMs: number;
  readonly nowMs: number;
  /** The request that made the call, and in which `onResult` runs. */
  readonly leader: Caller;
  /** The sender had given up by then. */
  readonly isLate: boolean;
}

export interface BatchItem<Given extends Operation = Operation> {
  readonly operation: Given;
  /** Runs when the reply arrives, before any sender resumes. */
  onResult?(result: ResultOf<Given>, replyContext: ReplyContext): void;
}

interface SendOptions<Given extends Operation> {
  /** Go in the same call, just before and just after. */
  readonly before?: readonly BatchItem[];
  readonly after?: readonly BatchItem[];
  /** Asked just before sending a lone request, in case an earlier reply has made the call needless. */
  readonly shortcut?: (nowMs: number) => ResultOf<Given> | undefined;
}

interface Sender {
  readonly requests: readonly BatchItem[];
  /** The one whose result it waits for. */
  readonly main: BatchItem;
  readonly shortcut: ((nowMs: number) => Result | undefined) | undefined;
  stage: "waiting" | "sent" | "abandoned";
  outcome: { result: Result } | { error: unknown } | undefined;
  wake: (woken: true) => void;
}

export function isOverload(error: unknown): boolean {
  return typeof error === "object" && error !== null && "overloaded" in error && error.overloaded === true;
}

/**
 * One isolate's calls to one owner. With no call out, a request is sent at once. Those that arrive meanwhile
 * form the next batch, which the first of them sends. An overloaded owner is called less often, with larger batches.
 *
 * A leader makes one call only, under `waitUntil`, and then wakes a successor. Should that go wrong, as when a
 * request is killed, each sender's own timer lets it take the lead.
 */
export class Batcher {
  readonly #call: Call;
  readonly #clock: Clock;
  readonly #timeoutMs: number;
  readonly #stallMs: number;
  #waiting: Sender[] = [];
  #callOut: { readonly sentAtMs: number } | undefined;
  #gapMs = 0;
  #quietUntilMs = 0;

  constructor(call: Call, clock: Clock, timeoutMs: number) {
    this.#call = call;
    this.#clock = clock;
    this.#timeoutMs = timeoutMs;
    this.#stallMs = Math.min(STALL_MS, Math.ceil(timeoutMs / 2));
  }

  /** Requests reach the owner in the order they are given here. Throws if it fails or is late. */
  async send<Given extends Operation>(
    main: BatchItem<Given>,
    caller: Caller,
    { before = [], after = [], shortcut }: SendOptions<Given> = {},
  ): Promise<ResultOf<Given>> {
    if (this.#waiting.length >= MAX_WAITING)
      throw Object.assign(new Error("Too many requests are waiting for one owner"), { overloaded: true });
    const requests = before.length + after.length > 0 ? [...before, main, ...after] : [main];
    const sender: Sender = {
      requests,
      main,
      shortcut: requests.length === 1 ? shortcut : undefined,
      stage: "waiting",
      outcome: undefined,
      wake: () => {},
    };
    let nowMs = this.#clock.nowMs();
    const deadlineMs = nowMs + this.#timeoutMs;
    this.#waiting.push(sender);

    while (!sender.outcome) {
      if (nowMs >= deadlineMs) this.#giveUp(sender);
      const leadsAtMs = this.#callOut ? this.#callOut.sentAtMs + this.#stallMs : this.#quietUntilMs;
      if (sender.stage === "waiting" && nowMs >= leadsAtMs) {
        this.#dispatch(caller, nowMs);
        continue;
      }
      const wakeAtMs = sender.stage === "waiting" ? Math.min(leadsAtMs, deadlineMs) : deadlineMs;
      await within(this.#clock, wakeAtMs - nowMs, (wake) => {
        sender.wake = wake;
      });
      if (!sender.outcome) nowMs = this.#clock.nowMs();
    }
    if ("error" in sender.outcome) throw sender.outcome.error;
    return sender.outcome.result as ResultOf<Given>;
  }

  #giveUp(sender: Sender): never {
    if (sender.stage === "waiting") this.#waiting = this.#waiting.filter((other) => other !== sender);
    sender.stage = "abandoned";
    if (!this.#callOut) this.#waiting[0]?.wake(true);
    throw new Error(`The owner did not answer within ${this.#timeoutMs} ms`);
  }

  #dispatch(leader: Caller, nowMs: number): void {
    const batch = this.#waiting.splice(0, MAX_BATCH).filter((sender) => {
      const result = sender.shortcut?.(nowMs);
      sender.stage = "sent";
      if (result === undefined) return true;
      sender.outcome = { result };
      sender.wake(true);
      return false;
    });
    if (batch.length > 0) leader.waitUntil(this.#callFor(batch, leader, nowMs));
    else this.#waiting[0]?.wake(true);
  }

  async #callFor(batch: readonly Sender[], leader: Caller, sentAtMs: number): Promise<void> {
    const callOut = { sentAtMs };
    this.#callOut = callOut;
    try {
      const operations: Operation[] = [];
      for (const { requests } of batch) for (const { operation } of requests) operations.push(operation);
      const results = (await this.#call(messageOf(operations))).results.values();
      const nowMs = this.#clock.nowMs();
      for (const sender of batch) {
        const replyContext = { sentAtMs, nowMs, leader, isLate: sender.stage === "abandoned" };
        for (const request of sender.requests) {
          const result = resultOf(request.operation, results.next().value as Result);
          request.onResult?.(result, replyContext);
          if (request === sender.main) sender.outcome = { result };
        }
      }
      this.#gapMs = Math.floor(this.#gapMs * GAP_FADE);
    } catch (error) {
      for (const sender of batch) sender.outcome ??= { error };
      if (isOverload(error)) this.#gapMs = Math.min(this.#stallMs, Math.max(FIRST_GAP_MS, this.#gapMs * 2));
    }
    this.#quietUntilMs = this.#gapMs && sentAtMs + this.#gapMs;
    for (const sender of batch) sender.wake(true);
    if (this.#callOut === callOut) {
      this.#callOut = undefined;
      this.#waiting[0]?.wake(true);
    }
  }
}
