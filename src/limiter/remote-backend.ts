/**
 * The backend for a ledger in a Durable Object. It saves calls in three ways: it batches operations, repeats recent
 * refusals, and under `type: global` spends leases (capacity charged in advance, see leases.ts).
 */
import type { Policy } from "../config/model.ts";
import type { Verdict } from "../ledger/decide.ts";
import type { GuessInput } from "../ledger/guess.ts";
import type { Operation, OperationOf, ResultOf } from "../ledger/operations.ts";
import type { Label } from "../owner/outbox-sender.ts";
import { messageOf, type QueueMessage, type QueueReply } from "../owner/protocol.ts";
import { type Caller, type Clock, sleep } from "../runtime.ts";
import type { Backend, BackendResult, CheckContext, CheckOperation } from "./backend.ts";
import { Batcher, type BatchItem, type Call, type CallDetails } from "./batcher.ts";
import { DemandReport } from "./demand-report.ts";
import { Guess } from "./guess.ts";
import { Leases } from "./leases.ts";
import { Refusals } from "./refusals.ts";
import { type ReservationContext, withReservation } from "./reservation.ts";
import { type QueueHandle, waitForSlot } from "./slot-wait.ts";

/** Checks that the isolate decided by itself are reported to the Durable Object within this time. */
const REPORT_MS = 500;
/**
 * The operations that bring the label under any policy, so that a key with terms or a block enters the usage index.
 * Reading a statement enters a key whose terms or block an older release stored.
 */
const LABELLED: ReadonlySet<string> = new Set(["terms", "block", "restore", "statement"]);

/** One isolate's connection to one Durable Object. */
export class RemoteBackend implements Backend {
  readonly name: string;
  /**
   * Tells the Durable Object its policy and key, which it cannot read from its hashed name. Under a policy with history,
   * the label goes with every message. A backend that was found through a ticket does not know it yet.
   */
  label: Label | undefined;
  readonly #clock: Clock;
  readonly #batcher: Batcher;
  readonly #queue: QueueHandle;
  readonly #refusals = new Refusals();
  readonly #demand = new DemandReport();
  readonly #leases: Leases | undefined;

  constructor(
    name: string,
    call: Call,
    clock: Clock,
    { type, timeoutMs, hasHistory }: Pick<Policy, "type" | "timeoutMs"> & Partial<Pick<Policy, "hasHistory">>,
  ) {
    this.name = name;
    this.#clock = clock;
    const send: Call = (message) => {
      const { label } = this;
      const needsLabel = label && (hasHistory || message.operations.some(({ kind }) => LABELLED.has(kind)));
      const labelled = needsLabel ? { ...message, label } : message;
      return call(type === "volatile" ? { ...labelled, isVolatile: true } : labelled);
    };
    this.#batcher = new Batcher(send, clock, timeoutMs);
    this.#queue = {
      timeoutMs,
      async call(queue) {
        const message: QueueMessage = { ...messageOf([]), queue };
        return ((await send(message)) as QueueReply).answer;
      },
    };
    this.#leases = type === "global" ? new Leases() : undefined;
  }

  async check(check: CheckOperation, context: CheckContext): Promise<BackendResult> {
    const { caller, guess } = context;
    const guessed = guess && (await guess.take(check, context));
    if (guessed) return withReservation(guessed, this, context);
    const nowMs = this.#clock.nowMs();
    const leases = this.#leasesFor(check);
    leases?.note(check, nowMs);
    const verdict = this.#decideInIsolate(check, caller, nowMs);
    if (!verdict) {
      const decided = await this.#decideRemotely(check, context);
      return decided.isQueued
        ? waitForSlot(check, decided, this, this.#queue, context)
        : withReservation(decided, this, context);
    }

    const mayRenew = verdict.outcome === "allowed" && !leases?.isScarce(nowMs);
    const renewal = mayRenew ? this.#renewal(check)[0] : undefined;
    if (renewal)
      caller.waitUntil(this.#batcher.send(renewal, caller, { before: this.#reports() }).catch(() => {}));
    return withReservation(verdict, this, context);
  }

  guess(input: GuessInput, context: ReservationContext): Guess | undefined {
    if (this.#leases) return undefined;
    const operation = { kind: "guess", ...input } as const;
    return new Guess(
      (onAnswer) =>
        this.#batcher.send(
          { operation, onResult: (answer, { leader }) => onAnswer(answer, leader) },
          context.caller,
        ),
      this,
      context,
    );
  }

  perform<Given extends Operation>(
    operation: Given,
    caller: Caller,
    before: readonly Operation[] = [],
  ): Promise<ResultOf<Given>> {
    // An operation that changes the ledger can make remembered refusals and leases wrong. They are dropped now, for
    // the checks that follow, and again on reply, because earlier calls may have brought new ones meanwhile.
    const invalidate = (): void => {
      if (operation.kind === "inspect" || operation.kind === "statement") return;
      this.#refusals.forget();
      if (operation.kind !== "settle") this.#leases?.revoke();
    };
    invalidate();
    const earlier = [...this.#reports(), ...before.map(batchItemOf)];
    return this.#batcher.send({ operation, onResult: invalidate }, caller, { before: earlier });
  }

  /** Returns a verdict without a call, if a lease pays for the check or an identical check was just refused. */
  #decideInIsolate(check: CheckOperation, caller: Caller, nowMs: number): Verdict | undefined {
    const verdict = this.#leasesFor(check)?.spend(check, nowMs) ?? this.#refusals.recall(check, nowMs);
    if (verdict && this.#demand.add(check, verdict)) this.#reportLater(caller, REPORT_MS);
    return verdict;
  }

  #decideRemotely(check: CheckOperation, { caller, onLate }: CheckContext): Promise<Verdict> {
    const onResult = (verdict: Verdict, { sentAtMs, nowMs, leader, isLate }: CallDetails): void => {
      this.#refusals.note(check, verdict, sentAtMs, nowMs, this.#leases?.isBusy(nowMs));
      if (isLate) onLate(verdict, this, leader);
    };
    return this.#batcher.send({ operation: check, onResult }, caller, {
      before: this.#reports(),
      after: this.#renewal(check),
      shortcut: (nowMs) => this.#decideInIsolate(check, caller, nowMs),
    });
  }

  /**
   * Returns the leases if they may pay for this check. A check of cost 0 needs the real count, and a hold must be
   * stored in the ledger, so both go to the Durable Object.
   */
  #leasesFor({ costs, holdId }: CheckOperation): Leases | undefined {
    return this.#leases && holdId === undefined && costs.some(Boolean) ? this.#leases : undefined;
  }

  /** Returns the request for a further lease if one is needed, or else an empty list. */
  #renewal(check: CheckOperation): BatchItem<OperationOf<"lease">>[] {
    const operation = this.#leasesFor(check)?.request(check, this.#clock.nowMs());
    if (!operation) return [];
    const onResult: BatchItem<typeof operation>["onResult"] = (grant, { sentAtMs, nowMs, leader }) => {
      const untilMs = this.#leases?.accept(operation, grant, sentAtMs, nowMs);
      if (untilMs !== undefined) this.#reportLater(leader, Math.max(0, untilMs - nowMs));
    };
    return [{ operation, onResult }];
  }

  /** Takes the reports that no request waits for: unreported demand, and the unspent part of ended leases. */
  #reports(): BatchItem[] {
    const reports: Operation[] = this.#demand.take();
    if (this.#leases) reports.push(...this.#leases.takeReturns(this.#clock.nowMs()));
    return reports.map(batchItemOf);
  }

  /**
   * Sends the reports after a delay, and never retries. A lost report only withholds a little capacity or forgets a
   * little demand, whereas a repeated one would refund the same capacity twice.
   */
  #reportLater(caller: Caller, delayMs: number): void {
    const report = async (): Promise<void> => {
      // The extra millisecond is needed because a timer may fire just before the clock shows its time.
      await sleep(this.#clock, delayMs + 1);
      const [first, ...after] = this.#reports();
      if (first) await this.#batcher.send(first, caller, { after });
    };
    caller.waitUntil(report().catch(() => {}));
  }
}

function batchItemOf(operation: Operation): BatchItem {
  return { operation };
}
