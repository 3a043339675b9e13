import type { Limit } from "../algorithms/algorithm.ts";
import type { Reading, Verdict } from "../algorithms/decide.ts";
import type { Plan } from "../algorithms/ledger.ts";
import type { Operation, OperationOf, Results } from "../algorithms/operations.ts";
import type { Caller, Clock } from "../runtime.ts";
import type { Account, Answer, CheckOperation } from "./account.ts";

/** An isolate may try every shard in a row once, and earns one more move in this time. */
const MOVE_EVERY_MS = 1000;

const sharesOf = new WeakMap<Plan, Plan[]>();

/**
 * A key divided among owners whose limits add up to the whole. An isolate keeps to one shard and moves
 * on when refused. Moves are rationed, or under overload every isolate would call every shard.
 */
export class ShardedAccount implements Account {
  readonly name: string;
  readonly #shard: (index: number) => Account;
  readonly #count: number;
  readonly #clock: Clock;
  #home: number;
  #movesSpentUntilMs = 0;

  constructor(name: string, shard: (index: number) => Account, count: number, home: number, clock: Clock) {
    this.name = name;
    this.#shard = shard;
    this.#count = count;
    this.#home = home;
    this.#clock = clock;
  }

  async check(check: CheckOperation, caller: Caller): Promise<Answer> {
    const shares = this.#shares(check.plan);
    const ask = (index: number): Promise<Answer> =>
      this.#shard(index).check({ ...check, plan: shares[index] as Plan }, caller);
    if (!check.costs.some(Boolean)) return sum(await Promise.all(shares.map((_share, index) => ask(index))));

    for (let tries = 1; ; tries += 1) {
      const index = this.#home;
      const answer = await ask(index);
      const { outcome, readings } = answer.verdict;
      // A move that finds plenty costs nothing, so that a few isolates can use many shards.
      if (
        tries > 1 &&
        readings.every(({ remaining }, at) => remaining * 2 >= (answer.plan.limits[at]?.burst ?? 0))
      ) {
        this.#movesSpentUntilMs -= MOVE_EVERY_MS;
      }
      if (outcome !== "over_limit" || tries >= this.#count || !(this.#home !== index || this.#move())) {
        const scaled = readings.map((reading, at) => ({
          ...reading,
          rate: check.plan.limits[at]?.rate ?? 0,
          remaining: reading.remaining * this.#count,
        }));
        return { ...answer, verdict: { ...answer.verdict, readings: scaled } };
      }
    }
  }

  /** Goes to every shard. The result is the first one's. */
  async perform<Kind extends keyof Results>(
    operation: OperationOf<Kind>,
    caller: Caller,
  ): Promise<Results[Kind]> {
    const [first] = await Promise.all(
      Array.from({ length: this.#count }, (_none, index) =>
        this.#shard(index).perform(this.#shareOf(operation, index) as OperationOf<Kind>, caller),
      ),
    );
    return first as Results[Kind];
  }

  #shareOf(operation: Operation, index: number): Operation {
    if (operation.kind !== "lower") return operation;
    const { plan, remaining } = operation;
    return {
      ...operation,
      plan: this.#shares(plan)[index] as Plan,
      remaining: remaining && Math.floor(remaining / this.#count),
    };
  }

  #move(): boolean {
    const nowMs = this.#clock.nowMs();
    const spentUntilMs = Math.max(this.#movesSpentUntilMs, nowMs) + MOVE_EVERY_MS;
    if (spentUntilMs > nowMs + this.#count * MOVE_EVERY_MS) return false;
    this.#movesSpentUntilMs = spentUntilMs;
    this.#home = (this.#home + 1) % this.#count;
    return true;
  }

  #shares(plan: Plan): Plan[] {
    const count = this.#count;
    const shares =
      sharesOf.get(plan) ??
      Array.from({ length: count }, (_none, index): Plan => {
        const part = (units: number): number => Math.floor(units / count) + (index < units % count ? 1 : 0);
        const share = (limit: Limit): Limit => ({
          ...limit,
          rate: part(limit.rate),
          burst: part(limit.burst),
        });
        const [main, ...named] = plan.limits;
        return { limits: [share(main), ...named.map(share)] };
      });
    sharesOf.set(plan, shares);
    return shares;
  }
}

function sum(answers: Answer[]): Answer {
  const add = (total: Verdict, { verdict }: Answer): Verdict => ({
    ...total,
    readings: total.readings.map((reading, index) => {
      const other = verdict.readings[index] as Reading;
      return {
        ...reading,
        rate: reading.rate + other.rate,
        remaining: reading.remaining + other.remaining,
        resetAfterMs: Math.max(reading.resetAfterMs, other.resetAfterMs),
      };
    }),
  });
  const [first, ...others] = answers as [Answer, ...Answer[]];
  return { ...first, verdict: others.reduce(add, first.verdict) };
}
