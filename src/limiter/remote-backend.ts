import type { Policy } from "../config/model.ts";
import type { Verdict } from "../ledger/decide.ts";
import type { Operation, OperationOf, ResultOf } from "../ledger/operations.ts";
import type { Label } from "../owner/outbox-sender.ts";
import { type Caller, type Clock, sleep } from "../runtime.ts";
import type { Backend, BackendResult, CheckContext, CheckOperation } from "./backend.ts";
import { Batcher, type BatchItem, type Call, type ReplyContext } from "./batcher.ts";
import { DemandReport } from "./demand-report.ts";
import { Leases } from "./leases.ts";
import { Refusals } from "./refusals.ts";
import { withReservation } from "./reservation.ts";

/** Demand that was answered in the isolate reaches the owner within this time. */
const REPORT_MS = 500;

/** A ledger at its owner, behind the parts that spare the owner a call. */
export class RemoteBackend implements Backend {
  readonly name: string;
  /** Goes with every message, once it is known. A ticket does not tell it. */
  label: Label | undefined;
  readonly #clock: Clock;
  readonly #batcher: Batcher;
  readonly #refusals = new Refusals();
  readonly #demand = new DemandReport();
  readonly #leases: Leases | undefined;

  constructor(
    name: string,
    call: Call,
    clock: Clock,
    { type, timeoutMs }: Pick<Policy, "type" | "timeoutMs">,
  ) {
    this.name = name;
    this.#clock = clock;
    const send: Call = (message) => {
      if (type === "volatile") return call({ ...message, isVolatile: true });
      return call(this.label ? { ...message, label: this.label } : message);
    };
    this.#batcher = new Batcher(send, clock, timeoutMs);
    this.#leases = type === "global" ? new Leases() : undefined;
  }

  async check(check: CheckOperation, context: CheckContext): Promise<BackendResult> {
    const { caller } = context;
    const nowMs = this.#clock.nowMs();
    const leases = this.#leasesFor(check);
    leases?.note(check, nowMs);
    const known = this.#recall(check, caller, nowMs);
    if (!known) return withReservation(await this.#ask(check, context), this, context);

    const [renewal] = known.outcome === "allowed" && !leases?.isScarce(nowMs) ? this.#renewal(check) : [];
    if (renewal)
      caller.waitUntil(this.#batcher.send(renewal, caller, { before: this.#reports() }).catch(() => {}));
    return withReservation(known, this, context);
  }

  perform<Given extends Operation>(
    operation: Given,
    caller: Caller,
    before: readonly Operation[] = [],
  ): Promise<ResultOf<Given>> {
    // Once now, for the checks that follow, and again on reply, for the answers that were on their way.
    const forget = (): void => {
      if (operation.kind === "inspect" || operation.kind === "statement") return;
      this.#refusals.forget();
      if (operation.kind !== "settle") this.#leases?.revoke();
    };
    forget();
    const earlier = [...this.#reports(), ...before.map(requestFor)];
    return this.#batcher.send({ operation, onResult: forget }, caller, { before: earlier });
  }

  /** The verdict, if a lease pays for the check or the same one was just refused. */
  #recall(check: CheckOperation, caller: Caller, nowMs: number): Verdict | undefined {
    const verdict = this.#leasesFor(check)?.spend(check, nowMs) ?? this.#refusals.recall(check, nowMs);
    if (verdict && this.#demand.add(check, verdict)) this.#reportLater(caller, REPORT_MS);
    return verdict;
  }

  #ask(check: CheckOperation, { caller, onLate }: CheckContext): Promise<Verdict> {
    const onResult = (verdict: Verdict, { sentAtMs, nowMs, leader, isLate }: ReplyContext): void => {
      this.#refusals.note(check, verdict, sentAtMs, nowMs, this.#leases?.isBusy(nowMs));
      if (isLate) onLate(verdict, this, leader);
    };
    return this.#batcher.send({ operation: check, onResult }, caller, {
      before: this.#reports(),
      after: this.#renewal(check),
      shortcut: (nowMs) => this.#recall(check, caller, nowMs),
    });
  }

  /** A read and a hold each need the owner itself. */
  #leasesFor({ costs, holdId }: CheckOperation): Leases | undefined {
    return this.#leases && holdId === undefined && costs.some(Boolean) ? this.#leases : undefined;
  }

  /** The request for a further lease, if one is needed. */
  #renewal(check: CheckOperation): BatchItem<OperationOf<"lease">>[] {
    const operation = this.#leasesFor(check)?.request(check, this.#clock.nowMs());
    if (!operation) return [];
    const onResult: BatchItem<typeof operation>["onResult"] = (grant, { sentAtMs, nowMs, leader }) => {
      const untilMs = this.#leases?.accept(operation, grant, sentAtMs, nowMs);
      if (untilMs !== undefined) this.#reportLater(leader, Math.max(0, untilMs - nowMs));
    };
    return [{ operation, onResult }];
  }

  /** What the owner should hear but nobody waits for: demand, and what is left of leases that have ended. */
  #reports(): BatchItem[] {
    const reports: Operation[] = this.#demand.take();
    if (this.#leases) reports.push(...this.#leases.takeReturns(this.#clock.nowMs()));
    return reports.map(requestFor);
  }

  /** A lost report withholds a little capacity or forgets a little demand. A repeated one would hand capacity out twice. */
  #reportLater(caller: Caller, delayMs: number): void {
    const report = async (): Promise<void> => {
      // One more millisecond, since a timer may fire just before the clock shows its time.
      await sleep(this.#clock, delayMs + 1);
      const [first, ...after] = this.#reports();
      if (first) await this.#batcher.send(first, caller, { after });
    };
    caller.waitUntil(report().catch(() => {}));
  }
}

function requestFor(operation: Operation): BatchItem {
  return { operation };
}
