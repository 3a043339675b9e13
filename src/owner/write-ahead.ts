/**
 * A busy key stores, along with its ledger, a reserve: about one more second of its traffic, not yet spent.
 * It then answers from memory. After a crash the reserve counts as spent.
 */
import { type Limit, sameLimit } from "../algorithms/algorithm.ts";
import { advance, spent } from "../algorithms/meter.ts";
import { Pace } from "../algorithms/pace.ts";
import { maxCrashLoss } from "../ledger/counter.ts";
import { type Debit, draftAt, type Ledger } from "../ledger/ledger.ts";
import { counterFor } from "../ledger/plan.ts";

const SECOND_MS = 1000;
/** A key with fewer calls a second stores each one, and loses nothing in a crash. */
export const BUSY_CALLS = 5;
/** A key that has kept this up is taken to be busy again from its second call in quick succession. */
const STEADY_CALLS = 10;
/** A key gets no further reserve once it has been silent for this long, and for this many of its usual gaps. */
const QUIET_MS = 300;
const QUIET_GAPS = 4;
/** Longer than the time between a busy key's writes, so that it rarely runs out by age. */
const LIFETIME_MS = 1500;
/** The share of a limit that may be put at stake before traffic has proved steady. */
const SMALL_SHARE = 0.01;

export interface WriteAheadAllowance {
  readonly limits: readonly Limit[];
  readonly units: readonly number[];
  readonly untilMs: number;
}

/** Units a second, by limit name. */
export type SteadyPace = ReadonlyMap<string, number>;

/** Watches a key's spending, sizes its reserve, and tracks what is left of it. */
export class WriteAhead {
  /** What the key spent when it was last busy for a whole second. */
  steadyPace: SteadyPace | undefined;
  readonly #calls = new Pace();
  readonly #units = new Map<string, Pace>();
  /** The latest run of calls with no gap of a second. */
  #run = { limits: [] as readonly Limit[], firstMs: 0, lastMs: -Infinity, calls: 0 };
  #stored: WriteAheadAllowance | undefined;
  #left: number[] = [];

  /** Notes one call's debits. Returns true if the stored reserve pays for them, so that nothing need be written. */
  cover(debits: readonly Debit[], nowMs: number): boolean {
    if (debits.length === 0) return true;
    this.#calls.add(1, nowMs);
    if (nowMs - this.#run.lastMs >= SECOND_MS) this.#startRun(nowMs);
    const [run, stored] = [this.#run, this.#stored];
    run.lastMs = nowMs;
    run.calls += 1;

    let isCovered = stored !== undefined && nowMs <= stored.untilMs;
    for (const { limits, costs } of debits) {
      run.limits = limits;
      isCovered &&= stored?.limits.length === limits.length;
      for (const [index, limit] of limits.entries()) {
        const cost = costs[index] ?? 0;
        const left = (this.#left[index] ?? 0) - cost;
        this.#paceOf(limit).add(cost, nowMs);
        this.#left[index] = left;
        isCovered &&= left >= 0 && sameLimit(limit, stored?.limits[index] ?? limit);
      }
    }
    return isCovered;
  }

  /** The reserve to store now, in place of the last one. None for a key that is not busy. */
  renew(nowMs: number): WriteAheadAllowance | undefined {
    const { limits, firstMs, lastMs } = this.#run;
    const calls = this.#calls.lastSecond(nowMs);
    if (lastMs - firstMs >= SECOND_MS && lastMs === nowMs && calls < STEADY_CALLS)
      this.steadyPace = undefined;
    if (lastMs - firstMs >= SECOND_MS && calls >= STEADY_CALLS)
      this.steadyPace = new Map(limits.map((limit) => [limit.name, this.#paceOf(limit).lastSecond(nowMs)]));

    this.#left = this.#isBusy(calls, nowMs) ? limits.map((limit) => this.#size(limit, nowMs)) : [];
    this.#stored = this.#left.some(Boolean)
      ? { limits, units: [...this.#left], untilMs: nowMs + LIFETIME_MS }
      : undefined;
    return this.#stored;
  }

  #startRun(nowMs: number): void {
    // One lone call shows that the key has slowed down.
    if (this.#run.calls === 1) this.steadyPace = undefined;
    this.#run = { limits: [], firstMs: nowMs, lastMs: nowMs, calls: 0 };
  }

  #isBusy(lastSecondCalls: number, nowMs: number): boolean {
    const { firstMs, lastMs, calls } = this.#run;
    const hasResumed =
      this.steadyPace && calls > 1 && (lastMs - firstMs) * BUSY_CALLS <= (calls - 1) * SECOND_MS;
    const perSecond = Math.max(lastSecondCalls, hasResumed ? STEADY_CALLS : 0);
    return (
      perSecond >= BUSY_CALLS && nowMs - lastMs < Math.max(QUIET_MS, (QUIET_GAPS * SECOND_MS) / perSecond)
    );
  }

  /** A second of traffic. A burst that has lasted a tenth of a second is good for a tenth of its size. */
  #size(limit: Limit, nowMs: number): number {
    const seen = this.#paceOf(limit).lastSecond(nowMs);
    const steadiness = Math.min(1, (this.#run.lastMs - this.#run.firstMs) / SECOND_MS);
    const expected = Math.max(seen, steadiness < 1 ? (this.steadyPace?.get(limit.name) ?? 0) : 0);
    const small = Math.min(limit.rate, limit.burst) * SMALL_SHARE;
    return Math.floor(Math.min(expected, maxCrashLoss(limit), Math.max(small, seen * steadiness)));
  }

  #paceOf({ name }: Limit): Pace {
    const pace = this.#units.get(name) ?? new Pace();
    this.#units.set(name, pace);
    return pace;
  }
}

/** The worst that a crashed owner can have done: spent the whole reserve, at the last moment it could. */
export function withAllowanceSpent(
  ledger: Ledger,
  { limits, units, untilMs }: WriteAheadAllowance,
  nowMs: number,
): Ledger {
  const draft = draftAt(ledger, Math.min(nowMs, untilMs));
  for (const [index, limit] of limits.entries()) {
    const counter = counterFor(limit);
    counter.adopt(draft, limit);
    // A sliding limit can look full only because a refund was not stored, and its old charges leave before the new.
    const room = limit.algorithm.startsWith("sliding") ? limit.burst : counter.read(draft, limit).remaining;
    counter.withhold(draft, limit, Math.min(units[index] ?? 0, room));
  }
  return draft;
}

/** True once refunds that are not stored, with what is left of the reserve, come to more than a crash may withhold. */
export function withholdsTooMuch(afterCrash: Ledger, { meters, atMs }: Ledger): boolean {
  return meters.some((meter, position) => {
    const [stored, most] = [afterCrash.meters[position], maxCrashLoss(meter.limit)];
    return stored && most < Infinity && spent(advance(stored, atMs)) - spent(meter) > most;
  });
}
