import { Pace } from "../algorithms/pace.ts";
import type { LimitReading, Verdict } from "../ledger/decide.ts";
import { draftAt, type Ledger, type Plan } from "../ledger/ledger.ts";
import type { Operation, ResultOf } from "../ledger/operations.ts";
import type { Receipt } from "../ledger/receipts.ts";
import { type ActualCost, actualUnder } from "../ledger/settle.ts";
import type { Caller, Clock } from "../runtime.ts";
import type { Backend, BackendResult, CheckContext, CheckOperation, LedgerHandle } from "./backend.ts";
import { BUSY_CHECKS } from "./leases.ts";
import { withReservation } from "./reservation.ts";
import { divide, type Shard, shift, spreadExcess } from "./shares.ts";

/** An isolate may try every shard in a row once, and earns one more move in this time. */
const MOVE_EVERY_MS = 1000;
/** One shard's refusal is enough for a wait up to this long. A longer one must hold for the whole key. */
const SHORT_WAIT_MS = 1000;

/**
 * A key divided among owners whose limits add up to the whole. An isolate keeps to one shard and moves
 * on when refused. Moves are rationed, or under overload every isolate would call every shard.
 */
export class ShardedBackend implements Backend {
  readonly name: string;
  readonly #shard: (index: number) => Backend;
  readonly #count: number;
  readonly #clock: Clock;
  readonly #checks = new Pace();
  #home: number;
  #movesSpentUntilMs = 0;
  /** What all shards together had left when they last refused. It spares them a flood's further rounds. */
  #spent: { readonly left: readonly number[]; readonly plan: Plan; readonly untilMs: number } | undefined;

  constructor(name: string, shard: (index: number) => Backend, count: number, home: number, clock: Clock) {
    this.name = name;
    this.#shard = shard;
    this.#count = count;
    this.#home = home;
    this.#clock = clock;
  }

  async check(check: CheckOperation, context: CheckContext): Promise<BackendResult> {
    const [index, verdict] = check.costs.some(Boolean)
      ? await this.#charge(check, context)
      : [0, await this.#read(check, context)];
    return withReservation(verdict, this.at(index, verdict.receipt), context);
  }

  /** Adds up what every shard has left. The first shard alone keeps the hold, if there is one. */
  async #read(check: CheckOperation, context: CheckContext): Promise<Verdict> {
    const unheld = { ...check, holdId: undefined };
    const reads = Array.from({ length: this.#count }, (_none, index) =>
      index === 0 ? this.#ask(0, check, context) : this.#ask(index, unheld, { ...context, onLate() {} }),
    );
    return sum(await Promise.all(reads));
  }

  /** Tries one shard after another. Returns the shard that had the last word, and its verdict. */
  async #charge(check: CheckOperation, context: CheckContext): Promise<[number, Verdict]> {
    this.#checks.add(1, this.#clock.nowMs());
    const refusals = new Map<number, Verdict>();
    for (
      let index: number | undefined = this.#home;
      index !== undefined;
      index = this.#next(check, refusals)
    ) {
      const verdict = await this.#ask(index, check, context);
      // A move that finds plenty costs nothing, so that a few isolates can use many shards.
      if (refusals.size > 0 && hasPlenty(verdict)) this.#movesSpentUntilMs -= MOVE_EVERY_MS;
      if (verdict.outcome !== "over_limit") return [index, this.#scaled(verdict, check.plan)];
      refusals.set(index, verdict);
    }

    const [index, soonest] = [...refusals].reduce((a, b) => (b[1].waitMs < a[1].waitMs ? b : a));
    const { costs = check.costs } = soonest;
    if (refusals.size < this.#count || !this.#fitsInPieces({ ...check, costs }, refusals, soonest))
      return [index, this.#scaled(soonest, check.plan)];

    // The cost fits only in pieces, so the other shards take over some of this one's spending.
    const others = divide(check.plan, this.#count).map(
      (plan, at): Shard => ({ backend: this.#shard(at), plan }),
    );
    const [chosen] = others.splice(index, 1) as [Shard];
    const lacking = costs.map((cost, at) => Math.max(0, cost - remainingAt(soonest, at)));
    await shift(chosen, others, lacking, context.caller);
    const verdict = await this.#ask(index, check, context);
    // If that is refused too, another isolate was probably doing the same, so the caller should try again soon.
    return [index, this.#scaled({ ...verdict, waitMs: Math.min(verdict.waitMs, SHORT_WAIT_MS) }, check.plan)];
  }

  async #ask(index: number, check: CheckOperation, context: CheckContext): Promise<Verdict> {
    const plan = divide(check.plan, this.#count)[index] as Plan;
    const onLate: CheckContext["onLate"] = (verdict, _shard, leader) =>
      context.onLate(verdict, this.at(index, verdict.receipt), leader);
    return (await this.#shard(index).check({ ...check, plan }, { ...context, onLate })).verdict;
  }

  /** Goes to every shard. The result is the first one's, or for `inspect` that of the one which last saw a class. */
  async perform<Given extends Operation>(operation: Given, caller: Caller): Promise<ResultOf<Given>> {
    if (operation.kind === "inspect") return (await this.#latestLedger(caller)) as ResultOf<Given>;
    this.#spent = undefined;
    const results = await Promise.all(
      this.#shards().map((shard, index) => shard.perform(this.#shareOf(operation, index) as Given, caller)),
    );
    return results[0] as ResultOf<Given>;
  }

  /** One shard, for settling what it charged. An excess there counts against the whole key. A ticket has no `receipt`. */
  at(index: number, receipt?: Receipt): LedgerHandle {
    const shard = this.#shard(index);
    const perform: LedgerHandle["perform"] = async (operation, caller) => {
      const result = await shard.perform(operation, caller);
      this.#spent = undefined;
      if (operation.kind === "settle" && result && mayExceed(operation.actual, receipt))
        await spreadExcess(this.#shards(), index, operation.actual, caller).catch(() => {});
      return result;
    };
    return { name: shard.name, perform };
  }

  /** The others may still have a class that the key has left. At time 0, a ledger shows when it was last used. */
  async #latestLedger(caller: Caller): Promise<Ledger> {
    const ledgers = await Promise.all(
      this.#shards().map((shard) => shard.perform({ kind: "inspect", clockMs: 0 }, caller)),
    );
    const usedAtMs = (ledger: Ledger): number => (ledger.class === undefined ? 0 : ledger.atMs);
    const latest = ledgers.reduce((a, b) => (usedAtMs(b) > usedAtMs(a) ? b : a));
    return draftAt(latest, this.#clock.nowMs());
  }

  /** The shard to try after these have refused, if any. */
  #next(check: CheckOperation, refusals: ReadonlyMap<number, Verdict>): number | undefined {
    if (refusals.size === this.#count) return undefined;
    // Another check has moved on meanwhile.
    if (!refusals.has(this.#home)) return this.#home;
    const isLong = [...refusals.values()].every(({ waitMs }) => waitMs > SHORT_WAIT_MS);
    if (!this.#takeMove() && !(isLong && !this.#isKnownSpent(check))) return undefined;
    while (refusals.has(this.#home)) this.#home = (this.#home + 1) % this.#count;
    return this.#home;
  }

  #takeMove(): boolean {
    const nowMs = this.#clock.nowMs();
    const spentUntilMs = Math.max(this.#movesSpentUntilMs, nowMs) + MOVE_EVERY_MS;
    if (spentUntilMs > nowMs + this.#count * MOVE_EVERY_MS) return false;
    this.#movesSpentUntilMs = spentUntilMs;
    return true;
  }

  #isKnownSpent({ plan, costs }: CheckOperation): boolean {
    const spent = this.#spent;
    return spent?.plan === plan && this.#clock.nowMs() < spent.untilMs && !fits(costs, spent.left);
  }

  /** After every shard has refused: whether they have enough together, and the wait makes gathering it worthwhile. */
  #fitsInPieces(
    { plan, costs }: CheckOperation,
    refusals: ReadonlyMap<number, Verdict>,
    soonest: Verdict,
  ): boolean {
    if (soonest.waitMs <= SHORT_WAIT_MS) return false;
    const nowMs = this.#clock.nowMs();
    const left = costs.map((_cost, at) =>
      [...refusals.values()].reduce((all, each) => all + remainingAt(each, at), 0),
    );
    const isBusy = this.#checks.lastSecond(nowMs) >= BUSY_CHECKS;
    this.#spent = isBusy ? { left, plan, untilMs: nowMs + this.#count * MOVE_EVERY_MS } : undefined;
    return fits(costs, left);
  }

  /** One shard's figures as an estimate of the whole key's. */
  #scaled(verdict: Verdict, plan: Plan): Verdict {
    const readings = verdict.readings.map((reading, at) => ({
      ...reading,
      rate: plan.limits[at]?.rate ?? 0,
      remaining: reading.remaining * this.#count,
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
        resetAfterMs: Math.max(reading.resetAfterMs, other.resetAfterMs),
      };
    }),
  });
  return verdicts.reduce(add);
}
