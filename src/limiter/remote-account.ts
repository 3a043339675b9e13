import type { Verdict } from "../algorithms/decide.ts";
import type { Grant } from "../algorithms/lease.ts";
import type { Operation, OperationOf, Results } from "../algorithms/operations.ts";
import type { Policy } from "../config/model.ts";
import { type Caller, type Clock, sleep } from "../runtime.ts";
import type { Account, Answer, CheckOperation } from "./account.ts";
import { Leases } from "./leases.ts";
import { type Call, type Delivery, Line } from "./line.ts";
import { Refusals } from "./refusals.ts";

/** Demand that was answered in the isolate reaches the owner within this time. */
const REPORT_MS = 500;
/** Under `global`, how long a busy isolate that was refused may leave the owner alone. */
const PAUSE_MS = 750;

/** A ledger at its owner, behind everything that spares the owner a call. */
export class RemoteAccount implements Account {
  readonly name: string;
  readonly #clock: Clock;
  readonly #failOpen: boolean;
  readonly #line: Line;
  readonly #refusals = new Refusals();
  readonly #leases: Leases | undefined;
  #unreported: OperationOf<"demand"> | undefined;

  constructor(
    name: string,
    call: Call,
    clock: Clock,
    policy: Pick<Policy, "type" | "failOpen" | "timeoutMs">,
  ) {
    this.name = name;
    this.#clock = clock;
    this.#failOpen = policy.failOpen;
    this.#line = new Line(call, clock, policy.timeoutMs);
    this.#leases = policy.type === "global" ? new Leases() : undefined;
  }

  async check(check: CheckOperation, caller: Caller, before: readonly Operation[] = []): Promise<Answer> {
    const isPlain =
      before.length === 0 && check.clockMs === undefined && !check.drain && check.costs.some(Boolean);
    const leases = isPlain && check.holdId === undefined ? this.#leases : undefined;
    const nowMs = this.#clock.nowMs();
    leases?.note(check, nowMs);
    const fromMemory = (): Verdict[] | undefined => {
      const verdict = isPlain ? this.#fromMemory(check, leases, caller) : undefined;
      return verdict && [verdict];
    };

    let [verdict] = fromMemory() ?? [];
    if (verdict?.outcome === "allowed" && !leases?.isScarce(nowMs))
      this.#post(caller, leases?.request(check, nowMs));
    if (!verdict) {
      const leading = [...this.#takeErrands(), ...before];
      const renewal = leases?.request(check, nowMs);
      const operations = renewal ? [...leading, check, renewal] : [...leading, check];
      const onReply = (delivery: Delivery): void => {
        this.#onVerdict(check, delivery.results[leading.length] as Verdict, delivery, isPlain);
        if (renewal) this.#onGrant(renewal, delivery);
      };
      const shortcut = operations.length === 1 ? fromMemory : undefined;
      verdict = (await this.#line.send({ operations, shortcut, onReply }, caller))[leading.length] as Verdict;
    }
    return { verdict, account: this, plan: check.plan };
  }

  async perform<Kind extends keyof Results>(
    operation: OperationOf<Kind>,
    caller: Caller,
  ): Promise<Results[Kind]> {
    // Once now, for the checks that follow, and again on reply, for refusals that were in flight.
    const forget = (): void => {
      if (operation.kind === "inspect") return;
      this.#refusals.forget();
      if (!operation.kind.startsWith("settle")) this.#leases?.revoke();
    };
    forget();
    const results = await this.#line.send(
      { operations: [...this.#takeErrands(), operation], onReply: forget },
      caller,
    );
    return results.at(-1) as Results[Kind];
  }

  #fromMemory(check: CheckOperation, leases: Leases | undefined, caller: Caller): Verdict | undefined {
    const nowMs = this.#clock.nowMs();
    const verdict = leases?.spend(check, nowMs) ?? this.#refusals.recall(check, nowMs);
    const { plan, costs } = check;
    if (!verdict || verdict.outcome === "blocked" || !(plan.dynamic || plan.adaptive)) return verdict;

    const { admitted = 0, refused = 0, atMs = verdict.atMs } = this.#unreported ?? {};
    if (!this.#unreported) this.#postLater(caller, REPORT_MS);
    const [cost = 0] = costs;
    const short = verdict.readings[0]?.shortMs ? cost : 0;
    this.#unreported = {
      kind: "demand",
      plan,
      admitted: admitted + cost - short,
      refused: refused + short,
      atMs,
    };
    return verdict;
  }

  #onVerdict(
    check: CheckOperation,
    verdict: Verdict,
    { sentAtMs, leader, isLate }: Delivery,
    isPlain: boolean,
  ): void {
    const nowMs = this.#clock.nowMs();
    if (isPlain && verdict.outcome !== "allowed") {
      const pauseMs = this.#leases?.isBusy(nowMs) ? pauseAfter(verdict) : 0;
      this.#refusals.remember(check, verdict, sentAtMs, nowMs, pauseMs);
      return;
    }
    this.#refusals.forget();
    if (!isLate || !isPlain) return;

    // Nobody will settle this charge. It stands if the request went ahead without it, but its slots are freed.
    const actual = this.#failOpen ? {} : { cost: 0 };
    const { plan, costs, holdId } = check;
    const undo: OperationOf<"settle_hold" | "settle_receipt"> = holdId
      ? { kind: "settle_hold", holdId, actual }
      : { kind: "settle_receipt", receipt: { plan, costs, atMs: verdict.atMs }, actual };
    leader.waitUntil(this.perform(undo, leader).catch(() => {}));
  }

  #onGrant(request: OperationOf<"lease">, { results, sentAtMs, leader }: Delivery): void {
    const nowMs = this.#clock.nowMs();
    const untilMs = this.#leases?.accept(request, results.at(-1) as Grant | null, sentAtMs, nowMs);
    if (untilMs !== undefined) this.#postLater(leader, Math.max(0, untilMs - nowMs));
  }

  /** What the owner should hear but nobody waits for. It rides with the next call. */
  #takeErrands(): Operation[] {
    const errands = this.#leases?.takeReturns(this.#clock.nowMs()) ?? [];
    if (this.#unreported) errands.unshift(this.#unreported);
    this.#unreported = undefined;
    return errands;
  }

  #post(caller: Caller, renewal: OperationOf<"lease"> | undefined): void {
    if (!renewal) return;
    const onReply = (delivery: Delivery): void => this.#onGrant(renewal, delivery);
    caller.waitUntil(
      this.#line.send({ operations: [...this.#takeErrands(), renewal], onReply }, caller).catch(() => {}),
    );
  }

  /** A lost errand withholds a little capacity or forgets a little demand. A repeated one would hand capacity out twice. */
  #postLater(caller: Caller, delayMs: number): void {
    const post = async (): Promise<void> => {
      // One more millisecond, since a timer may fire just before the clock shows its time.
      await sleep(this.#clock, delayMs + 1);
      const operations = this.#takeErrands();
      if (operations.length > 0) await this.#line.send({ operations }, caller);
    };
    caller.waitUntil(post().catch(() => {}));
  }
}

/** No longer than half the time in which the limit that refused would be whole, so that no refill is wasted. */
function pauseAfter({ readings }: Verdict): number {
  return readings.reduce(
    (ms, { shortMs, resetAfterMs }) => (shortMs ? Math.min(ms, Math.floor(resetAfterMs / 2)) : ms),
    PAUSE_MS,
  );
}
