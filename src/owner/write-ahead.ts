/**
 * Write-ahead lets a busy key answer from memory, without a crash ever admitting more than the limit.
 *
 * With each write, a busy key also stores a write-ahead allowance: about one more second of its traffic. Charges that
 * fit in the allowance need no write. After a crash, all the allowance counts as spent. A crash can therefore cost
 * the key some capacity, but cannot give it any.
 *
 * For example, a key with a limit of 10,000 a minute spends a steady 100 a second. It stores "500 spent, and up to
 * 100 more". The next 100 units are charged in memory. It writes again after a second, or sooner if the allowance
 * runs out. If it crashes after 30 of those units, it restarts with 600 spent instead of 530, and goes without the
 * other 70 until the limit refills.
 */
import { type Limit, sameLimit } from "../algorithms/algorithm.ts";
import { advance, spent } from "../algorithms/meter.ts";
import { Pace } from "../algorithms/pace.ts";
import { maxCrashLoss } from "../ledger/counter.ts";
import { type Debit, draftAt, type Ledger } from "../ledger/ledger.ts";
import { counterFor } from "../ledger/plan.ts";

const SECOND_MS = 1000;
/** A key is busy from this many calls a second. A slower key stores every charge, and loses nothing in a crash. */
export const BUSY_CALLS = 5;
/**
 * A key is steady once it has kept up this many calls for a second. After a break, a steady key counts as busy again
 * from its second call in quick succession.
 */
const STEADY_CALLS = 10;
/** A key gets no new allowance once it has been silent for both `QUIET_MS` and `QUIET_GAPS` of its usual gaps. */
const QUIET_MS = 300;
const QUIET_GAPS = 4;
/**
 * How long an allowance is valid. This exceeds the time between a busy key's writes, so an allowance rarely expires.
 */
const LIFETIME_MS = 1500;
/** The share of a limit that an allowance may cover even before the traffic has proved steady. */
const SMALL_SHARE = 0.01;

export interface WriteAheadAllowance {
  readonly limits: readonly Limit[];
  readonly units: readonly number[];
  readonly untilMs: number;
}

/** Units a second, by limit name. */
export type SteadyPace = ReadonlyMap<string, number>;

/** Measures a key's spending, sizes its write-ahead allowance, and tracks how much of that is left. */
export class WriteAhead {
  /** What the key spent in its latest second of steady traffic. */
  steadyPace: SteadyPace | undefined;
  readonly #calls = new Pace();
  readonly #units = new Map<string, Pace>();
  /** The latest run of calls with no gap of a second. */
  #run = { limits: [] as readonly Limit[], firstMs: 0, lastMs: -Infinity, calls: 0 };
  #stored: WriteAheadAllowance | undefined;
  #left: number[] = [];

  /** Records one call's charges. Returns true if the stored allowance covers them, so that no write is needed. */
  cover(debits: readonly Debit[], nowMs: number): boolean {
    if (debits.length === 0) return true;
    this.#calls.add(1, nowMs);
    if (nowMs - this.#run.lastMs >= SECOND_MS) this.#startRun(nowMs);
    const run = this.#run;
    const stored = this.#stored;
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

  /** Returns the allowance to store now, which replaces the last one. A key that is not busy gets none. */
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
    // If the previous run was a single call, the key has slowed down.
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

  /**
   * The allowance for one limit: about a second of traffic. A short burst earns less. After a tenth of a second it
   * gets a tenth of what it has spent, or up to `SMALL_SHARE` of the limit if that is more.
   */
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

/**
 * The ledger after a crash. It assumes the worst: that all the allowance was spent, at the last possible moment.
 */
export function withAllowanceSpent(
  ledger: Ledger,
  { limits, units, untilMs }: WriteAheadAllowance,
  nowMs: number,
): Ledger {
  const draft = draftAt(ledger, Math.min(nowMs, untilMs));
  for (const [index, limit] of limits.entries()) {
    const counter = counterFor(limit);
    counter.adopt(draft, limit);
    // A sliding limit may seem used up only because a refund was not stored. Its stored charges expire before the
    // newer ones would, so the allowance is capped by the burst here, not by what is left.
    const room = limit.algorithm.startsWith("sliding") ? limit.burst : counter.read(draft, limit).remaining;
    counter.withhold(draft, limit, Math.min(units[index] ?? 0, room));
  }
  return draft;
}

/** True if a crash now would cost more than `maxCrashLoss`, counting unstored refunds and the unused allowance. */
export function withholdsTooMuch(afterCrash: Ledger, { meters, atMs }: Ledger): boolean {
  return meters.some((meter, position) => {
    const stored = afterCrash.meters[position];
    const maxLoss = maxCrashLoss(meter.limit);
    if (!stored || maxLoss === Infinity) return false;
    return spent(advance(stored, atMs)) - spent(meter) > maxLoss;
  });
}
