/** Takes one request through the queue for slots, from its side. owner/slot-queue.ts describes the steps. */
import type { Verdict } from "../ledger/decide.ts";
import { FULL_REFUND } from "../ledger/settle.ts";
import type { QueueMessage, QueueReply } from "../owner/protocol.ts";
import type { SlotCheck } from "../owner/slot-queue.ts";
import { sleep, within } from "../runtime.ts";
import type { BackendResult, CheckContext, CheckOperation, LedgerHandle } from "./backend.ts";
import { isOverload } from "./batcher.ts";
import { Reservation, withReservation } from "./reservation.ts";

/** Cloudflare can cut a call to a Durable Object after 10 seconds, so a wait is made of calls of this length. */
const CALL_MS = 4000;
/** The pauses before a call that failed is made again. Together they outlast a restart. */
const RETRY_AFTER_MS = [100, 400, 1000, 2000];

/** How a request reaches the queue. */
export interface QueueHandle {
  /** Resolves to undefined if the Durable Object runs release 0.2.0, which has no queue. */
  call(request: QueueMessage["queue"]): Promise<QueueReply["answer"]>;
  /** How long a call may take beyond the time that it was asked to wait. */
  readonly timeoutMs: number;
}

/**
 * Waits for the final verdict of a check that has been queued. A caller who leaves gets the refusal that queued it, and
 * gives up its place. Throws if the Durable Object keeps failing.
 */
export async function waitForSlot(
  check: CheckOperation,
  queued: Verdict,
  ledger: LedgerHandle,
  queue: QueueHandle,
  context: CheckContext,
): Promise<BackendResult> {
  const wait = new SlotWait(check as SlotCheck, queued, queue, context);
  let verdict: Verdict | undefined;
  try {
    verdict = await wait.verdict();
    return { ...withReservation(verdict ?? queued, ledger, context), waitedMs: wait.waitedMs };
  } finally {
    // The request may still have a place, or a slot that it has not heard of. Settling its hold id ends both.
    if (!verdict) {
      const place = new Reservation(ledger, { ...queued.receipt, id: check.holdId }, context);
      context.caller.waitUntil(place.settleUnlessRedeemed(FULL_REFUND));
    }
  }
}

class SlotWait {
  waitedMs = 0;
  readonly #check: SlotCheck;
  readonly #queuedAtMs: number;
  readonly #queue: QueueHandle;
  readonly #context: CheckContext;

  constructor(check: SlotCheck, queued: Verdict, queue: QueueHandle, context: CheckContext) {
    this.#check = check;
    this.#queuedAtMs = queued.atMs;
    this.#queue = queue;
    this.#context = context;
  }

  /** Undefined if the caller has left, or the queue has no answer for it. */
  async verdict(): Promise<Verdict | undefined> {
    for (let isLast = false; !isLast; ) {
      const verdict = (await this.#call(() => {
        const maxDelayMs = Math.max(0, this.#check.maxDelayMs - this.waitedMs);
        const forMs = Math.min(CALL_MS, maxDelayMs);
        isLast = forMs === maxDelayMs;
        return { wait: { check: { ...this.#check, maxDelayMs }, queuedAtMs: this.#queuedAtMs, forMs } };
      })) as Verdict | null | undefined;
      if (verdict === undefined) return undefined;
      if (verdict === null) continue;
      if (verdict.outcome !== "allowed") return verdict;
      const isCollected = await this.#call(() => ({ collect: this.#check.holdId }));
      if (isCollected !== false) return isCollected ? verdict : undefined;
      // The grant was refunded before the request could collect it, so it waits again if there is time.
      isLast = this.waitedMs >= this.#check.maxDelayMs;
    }
    return undefined;
  }

  /**
   * Makes a call, and repeats it if it fails, unless that would add to an overload. `request` is called for each try.
   * Undefined if the caller has left.
   */
  async #call(request: () => QueueMessage["queue"]): Promise<QueueReply["answer"]> {
    const { clock, caller, warn } = this.#context;
    for (let failures = 0; !caller.signal?.aborted; failures += 1) {
      try {
        return await this.#try(request());
      } catch (error) {
        const pauseMs = RETRY_AFTER_MS[failures];
        if (pauseMs === undefined || isOverload(error)) throw error;
        warn(error);
        await sleep(clock, pauseMs, caller.signal);
        this.waitedMs += pauseMs;
      }
    }
    return undefined;
  }

  async #try(request: QueueMessage["queue"]): Promise<QueueReply["answer"]> {
    const { clock, caller } = this.#context;
    const forMs = "wait" in request ? request.wait.forMs : 0;
    const startMs = clock.nowMs();
    let leave = (): void => {};
    const ending = await within<{ answer?: QueueReply["answer"]; error?: unknown }>(
      clock,
      forMs + this.#queue.timeoutMs,
      (deliver) => {
        leave = () => deliver({});
        caller.signal?.addEventListener("abort", leave);
        this.#queue.call(request).then(
          (answer) => deliver({ answer }),
          (error: unknown) => deliver({ error }),
        );
      },
    );
    caller.signal?.removeEventListener("abort", leave);
    // A call that ran out counts in full even if the clock has not moved, as under a test's frozen clock.
    this.waitedMs += Math.max(clock.nowMs() - startMs, ending?.answer === null ? forMs : 0);
    if (!ending) throw new Error(`The Durable Object did not answer within ${this.#queue.timeoutMs} ms`);
    if ("error" in ending) throw ending.error;
    return ending.answer;
  }
}
