/**
 * The backend for a key whose limits are divided among several Durable Objects, called shards. A limit of 1,000 with
 * `shards: 4` gives each shard 250.
 */
import { Pace } from "../algorithms/pace.ts";
import type { LimitReading, Verdict } from "../ledger/decide.ts";
import { RETRY_IN_FLIGHT_MS } from "../ledger/in-flight.ts";
import { draftAt, type Ledger, type Plan } from "../ledger/ledger.ts";
import type { Operation, Reported, ResultOf } from "../ledger/operations.ts";
import type { Receipt } from "../ledger/receipts.ts";
import { type ActualCost, actualUnder } from "../ledger/settle.ts";
import type { Statement } from "../ledger/statement.ts";
import type { Caller, Clock } from "../runtime.ts";
import type { Backend, BackendResult, CheckContext, CheckOperation, LedgerHandle } from "./backend.ts";
import { BUSY_CHECKS } from "./leases.ts";
import { withReservation } from "./reservation.ts";
import { divide, moveSpending, type Shard, spreadExcess } from "./shares.ts";

/** An isolate can save up one move for each shard, and earns a move back in this time. */
const MOVE_EVERY_MS = 1000;
/** One shard's refusal is enough to report a wait up to this long. A longer wait must be true of all shards. */
const SHORT_WAIT_MS = 1000;

/**
 * An isolate keeps to one shard, and moves to the next when that one refuses. Moves are rate-limited, because
 * otherwise every isolate would call every shard during an overload.
 */
export class ShardedBackend implements Backend {
  readonly name: string;
  readonly #shard: (index: number) => Backend;
  readonly #count: number;
  readonly #clock: Clock;
  readonly #checkRate = new Pace();
  #currentShard: number;
  #movesSpentUntilMs = 0;
  /** What all shards together had left when they last all refused. It keeps a flood from trying them all again. */
  #exhausted: { readonly left: readonly number[]; readonly plan: Plan; readonly untilMs: number } | undefined;

  constructor(
    name: string,
    shard: (index: number) => Backend,
    count: number,
    firstShard: number,
    clock: Clock,
  ) {
    this.name = name;
    this.#shard = shard;
    this.#count = count;
    this.#currentShard = firstShard;
    this.#clock = clock;
  }

  async check(check: CheckOperation, context: CheckContext): Promise<BackendResult> {
    const [index, verdict] = check.costs.some(Boolean)
      ? await this.#charge(check, context)
      : [0, await this.#read(check, context)];
    return withReservation(verdict, this.at(index, verdict.receipt), context);
  }

  /** Decides a check of cost 0 by adding up what every shard has left. Only shard 0 keeps the hold, if there is one. */
  async #read(check: CheckOperation, context: CheckContext): Promise<Verdict> {
    const withoutHold = { ...check, holdId: undefined };
    const reads = Array.from({ length: this.#count }, (_none, index) =>
      index === 0
        ? this.#checkAt(0, check, context)
        : this.#checkAt(index, withoutHold, { ...context, onLate() {} }),
    );
    return sum(await Promise.all(reads));
  }

  /** Tries one shard after another. Returns the verdict that counts, with the index of the shard that gave it. */
  async #charge(check: CheckOperation, context: CheckContext): Promise<[number, Verdict]> {
    this.#checkRate.add(1, this.#clock.nowMs());
    const refusals = new Map<number, Verdict>();
    for (
      let index: number | undefined = this.#currentShard;
      index !== undefined;
      index = this.#nextShard(check, refusals)
    ) {
      const verdict = await this.#checkAt(index, check, context);
      // A move to a shard that is at least half full is free, so that a few isolates can use many shards.
      if (refusals.size > 0 && hasPlenty(verdict)) this.#movesSpentUntilMs -= MOVE_EVERY_MS;
      if (verdict.outcome !== "over_limit") return [index, this.#scaled(verdict, check.plan)];
      refusals.set(index, verdict);
    }

    const [index, soonest] = [...refusals].reduce((a, b) => (b[1].waitMs < a[1].waitMs ? b : a));
    const { costs = check.costs } = soonest;
    if (refusals.size < this.#count) return [index, this.#scaled(soonest, check.plan)];
    if (!this.#fitsInPieces({ ...check, costs }, refusals, soonest)) {
      const total = sum([...refusals.values()]);
      return [index, this.#scaled(withEstimatesOfAll(soonest, total, costs), check.plan, total)];
    }

    // No single shard has room for the cost, but together they do. The others take over some of this one's spending.
    const others = divide(check.plan, this.#count).map(
      (plan, at): Shard => ({ backend: this.#shard(at), plan }),
    );
    const [chosen] = others.splice(index, 1) as [Shard];
    const lacking = costs.map((cost, at) => Math.max(0, cost - remainingAt(soonest, at)));
    await moveSpending(chosen, others, lacking, context.caller);
    const verdict = await this.#checkAt(index, check, context);
    // If that is refused too, another isolate was probably doing the same, so the caller should try again soon.
    return [index, this.#scaled({ ...verdict, waitMs: Math.min(verdict.waitMs, SHORT_WAIT_MS) }, check.plan)];
  }

  async #checkAt(index: number, check: CheckOperation, context: CheckContext): Promise<Verdict> {
    const plan = divide(check.plan, this.#count)[index] as Plan;
    const onLate: CheckContext["onLate"] = (verdict, _shard, leader) =>
      context.onLate(verdict, this.at(index, verdict.receipt), leader);
    return (await this.#shard(index).check({ ...check, plan }, { ...context, onLate })).verdict;
  }

  /**
   * Performs an operation on every shard, and returns shard 0's result. A plain `inspect` instead returns the ledger of
   * the shard that most recently saw a class.
   */
  async perform<Given extends Operation>(operation: Given, caller: Caller): Promise<ResultOf<Given>> {
    if (operation.kind === "inspect" && !operation.reportsBefore)
      return (await this.#latestLedger(caller)) as ResultOf<Given>;
    this.#exhausted = undefined;
    const results = await Promise.all(
      this.#shards().map((shard, index) => shard.perform(this.#shareOf(operation, index) as Given, caller)),
    );
    // A key is known if any of its shards is.
    return (results.find(showsState) ?? results[0]) as ResultOf<Given>;
  }

  /**
   * Returns a handle for settling a charge at the shard that made it. If the settlement overdraws that shard, the
   * excess is moved to the others. `receipt` is absent when a ticket is settled.
   */
  at(index: number, receipt?: Receipt): LedgerHandle {
    const shard = this.#shard(index);
    const perform: LedgerHandle["perform"] = async (operation, caller) => {
      const result = await shard.perform(operation, caller);
      this.#exhausted = undefined;
      if (operation.kind === "settle" && result && mayExceed(operation.actual, receipt))
        await spreadExcess(this.#shards(), index, operation.actual, caller).catch(() => {});
      return result;
    };
    return { name: shard.name, perform };
  }

  /**
   * Returns the most recently used ledger that has a class, because the other shards may still show an earlier class.
   * The ledgers are inspected at time 0, which leaves each one's `atMs` at its last use.
   */
  async #latestLedger(caller: Caller): Promise<Ledger> {
    const ledgers = await Promise.all(
      this.#shards().map((shard) => shard.perform({ kind: "inspect", clockMs: 0 }, caller)),
    );
    const usedAtMs = (ledger: Ledger): number => (ledger.class === undefined ? 0 : ledger.atMs);
    const latest = ledgers.reduce((a, b) => (usedAtMs(b) > usedAtMs(a) ? b : a));
    return draftAt(latest, this.#clock.nowMs());
  }

  /** Returns the shard to try after those in `refusals`, or undefined to stop trying. */
  #nextShard(check: CheckOperation, refusals: ReadonlyMap<number, Verdict>): number | undefined {
    if (refusals.size === this.#count) return undefined;
    // Another check has already moved this isolate to a shard that this check has not tried.
    if (!refusals.has(this.#currentShard)) return this.#currentShard;
    const isLong = [...refusals.values()].every(({ waitMs }) => waitMs > SHORT_WAIT_MS);
    // Before a long wait is reported, every shard is tried even with no moves left, unless all recently refused.
    const mayMove = this.#takeMove() || (isLong && !this.#isKnownExhausted(check));
    if (!mayMove) return undefined;
    while (refusals.has(this.#currentShard)) this.#currentShard = (this.#currentShard + 1) % this.#count;
    return this.#currentShard;
  }

  /** Uses up one of this isolate's moves. Returns false if it has none left. */
  #takeMove(): boolean {
    const nowMs = this.#clock.nowMs();
    const spentUntilMs = Math.max(this.#movesSpentUntilMs, nowMs) + MOVE_EVERY_MS;
    if (spentUntilMs > nowMs + this.#count * MOVE_EVERY_MS) return false;
    this.#movesSpentUntilMs = spentUntilMs;
    return true;
  }

  #isKnownExhausted({ plan, costs }: CheckOperation): boolean {
    const exhausted = this.#exhausted;
    return (
      exhausted?.plan === plan && this.#clock.nowMs() < exhausted.untilMs && !fits(costs, exhausted.left)
    );
  }

  /**
   * Called after every shard has refused. Returns true if they have enough together, and the wait is long enough to
   * make gathering it worthwhile. For a busy key, it also remembers how much they had.
   */
  #fitsInPieces(
    { plan, costs }: CheckOperation,
    refusals: ReadonlyMap<number, Verdict>,
    soonest: Verdict,
  ): boolean {
    if (soonest.waitMs <= SHORT_WAIT_MS) return false;
    const nowMs = this.#clock.nowMs();
    const { readings } = sum([...refusals.values()]);
    const left = readings.map(({ remaining }) => remaining);
    const isBusy = this.#checkRate.lastSecond(nowMs) >= BUSY_CHECKS;
    const untilMs = nowMs + this.#count * MOVE_EVERY_MS;
    this.#exhausted = isBusy ? { left: readings.map(leftOnceSettled), plan, untilMs } : undefined;
    return fits(costs, left);
  }

  /** Scales one shard's readings up to the whole key. What is left is an estimate, unless the `total` of all shards is known. */
  #scaled(verdict: Verdict, plan: Plan, total?: Verdict): Verdict {
    const readings = verdict.readings.map((reading, at) => ({
      ...reading,
      rate: plan.limits[at]?.rate ?? 0,
      remaining: total ? remainingAt(total, at) : reading.remaining * this.#count,
    }));
    return { ...verdict, readings };
  }

  #shards(): Backend[] {
    return Array.from({ length: this.#count }, (_none, index) => this.#shard(index));
  }

  #shareOf(operation: Operation, index: number): Operation {
    if (operation.kind !== "lower") return operation;
    const { plan, remaining } = operation;
    return {
      ...operation,
      plan: divide(plan, this.#count)[index] as Plan,
      remaining: remaining && Math.floor(remaining / this.#count),
    };
  }
}

function remainingAt(verdict: Verdict, index: number): number {
  return verdict.readings[index]?.remaining ?? 0;
}

function leftOnceSettled({ remaining, reserved = 0 }: LimitReading): number {
  return remaining + reserved;
}

/** Shortens one shard's refusal, if all shards together would have room once their calls in flight have settled. */
function withEstimatesOfAll(refusal: Verdict, { readings }: Verdict, costs: readonly number[]): Verdict {
  if (!readings.some(({ reserved }) => reserved)) return refusal;
  if (!fits(costs, readings.map(leftOnceSettled))) return refusal;
  return {
    ...refusal,
    waitMs: Math.min(refusal.waitMs, RETRY_IN_FLIGHT_MS),
    readings: refusal.readings.map((reading, at) => ({ ...reading, reserved: readings[at]?.reserved ?? 0 })),
  };
}

function fits(costs: readonly number[], left: readonly number[]): boolean {
  return costs.every((cost, at) => cost <= (left[at] ?? 0));
}

function hasPlenty(verdict: Verdict): boolean {
  return verdict.receipt.limits.every(({ burst }, at) => remainingAt(verdict, at) * 2 >= burst);
}

/** Whether a settlement can be for more than was charged. Without the receipt, any cost above 0 can. */
function mayExceed(actual: ActualCost, receipt: Receipt | undefined): boolean {
  if (!receipt) return (actual.cost ?? 0) > 0 || [...(actual.costs?.values() ?? [])].some(Boolean);
  return receipt.limits.some(({ name }, at) => (actualUnder(actual, name) ?? 0) > (receipt.costs[at] ?? 0));
}

function sum(verdicts: readonly Verdict[]): Verdict {
  const add = (total: Verdict, verdict: Verdict): Verdict => ({
    ...total,
    readings: total.readings.map((reading, index) => {
      const other = verdict.readings[index] as LimitReading;
      return {
        ...reading,
        rate: reading.rate + other.rate,
        remaining: reading.remaining + other.remaining,
        reserved: (reading.reserved ?? 0) + (other.reserved ?? 0),
        resetAfterMs: Math.max(reading.resetAfterMs, other.resetAfterMs),
      };
    }),
  });
  return verdicts.reduce(add);
}

/** True for a statement, or the report of an admin operation, that found something in the ledger. */
function showsState(result: unknown): boolean {
  const found = result as (Partial<Statement> & Partial<Reported<unknown>>) | null;
  return Boolean(found?.hasState ?? found?.before?.hasState);
}
