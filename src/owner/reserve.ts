/**
 * Writing ahead. A busy key stores, along with its ledger, leave to spend about one more second of
 * its traffic, and then answers from memory. After a crash that leave counts as spent.
 */
import { type Limit, sameLimit } from "../algorithms/algorithm.ts";
import {
  afterCharges,
  applyLimits,
  byMeter,
  type Debit,
  draftAt,
  type Ledger,
} from "../algorithms/ledger.ts";
import { type Meter, remaining } from "../algorithms/meter.ts";
import { Pace } from "../algorithms/pace.ts";

/** A key with fewer charges a second stores each one, and loses nothing in a crash. */
const BUSY_CHARGES = 5;
/** A key is given no more leave once it has been silent for this long, and for this many of its usual gaps. */
const QUIET_MS = 300;
const QUIET_GAPS = 4;
/** Longer than the time between a busy key's writes, so that it rarely runs out by age. */
const LIFETIME_MS = 1500;

export interface Reserve {
  readonly limits: readonly Limit[];
  readonly units: readonly number[];
  readonly untilMs: number;
}

/** Watches a key's spending, sizes its reserve, and tracks what is left of it. */
export class Reserves {
  readonly #charges = new Pace();
  readonly #units = new Map<string, Pace>();
  #latest: { limits: readonly Limit[]; atMs: number } | undefined;
  #stored: Reserve | undefined;
  #left: number[] = [];

  /** Notes a debit. Returns true if the stored reserve pays for it, so that nothing need be written. */
  cover({ limits, costs }: Debit, nowMs: number): boolean {
    this.#latest = { limits, atMs: nowMs };
    this.#charges.add(1, nowMs);
    const stored = this.#stored;
    let covered = stored !== undefined && nowMs <= stored.untilMs && stored.limits.length === limits.length;
    for (const [index, limit] of limits.entries()) {
      const cost = costs[index] ?? 0;
      const left = (this.#left[index] ?? 0) - cost;
      this.#paceOf(limit).add(cost, nowMs);
      this.#left[index] = left;
      covered &&= left >= 0 && sameLimit(limit, stored?.limits[index] ?? limit);
    }
    return covered;
  }

  /** The reserve to store now, in place of the last one. None for a key that is not busy. */
  renew(nowMs: number): Reserve | undefined {
    const latest = this.#latest;
    const charges = this.#charges.lastSecond(nowMs);
    const quietMs = Math.max(QUIET_MS, (QUIET_GAPS * 1000) / charges);
    const isBusy = latest && charges >= BUSY_CHARGES && nowMs - latest.atMs < quietMs;
    this.#left = isBusy ? latest.limits.map((limit) => this.#paceOf(limit).lastSecond(nowMs)) : [];
    this.#stored = isBusy
      ? { limits: latest.limits, units: [...this.#left], untilMs: nowMs + LIFETIME_MS }
      : undefined;
    return this.#stored;
  }

  #paceOf({ name }: Limit): Pace {
    const pace = this.#units.get(name) ?? new Pace();
    this.#units.set(name, pace);
    return pace;
  }
}

/** The worst that a crashed owner can have done: spent the whole reserve, at the last moment it could. */
export function forfeit(ledger: Ledger, { limits, units, untilMs }: Reserve, nowMs: number): Ledger {
  const draft = draftAt(ledger, Math.min(nowMs, untilMs));
  const reserved = byMeter(draft, applyLimits(draft, limits), units);
  // A sliding limit can look full only because a refund was not stored, and its old charges leave before the new.
  const room = (meter: Meter): number =>
    meter.limit.algorithm.startsWith("sliding") ? meter.limit.burst : remaining(meter);
  const spendable = draft.meters.map((meter, position) => Math.min(reserved[position] ?? 0, room(meter)));
  return { ...draft, meters: afterCharges(draft.meters, [{ atMs: draft.atMs, units: spendable }]) };
}
