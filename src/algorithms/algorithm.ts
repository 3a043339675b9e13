import type { CalendarUnit } from "./calendar.ts";

export type AlgorithmKind =
  "token_bucket" | "leaky_bucket" | "fixed_window" | "sliding_window" | "sliding_log" | "concurrency";

export interface Limit {
  /** Empty for a policy's main limit. */
  readonly name: string;
  readonly algorithm: AlgorithmKind;
  /** Units per period. */
  readonly rate: number;
  readonly perMs: number;
  /** The most that fits at once. Equal to `rate` for all but the two buckets. */
  readonly burst: number;
  /** Where a fixed window begins, if not at a multiple of `perMs` since the epoch. */
  readonly start?: "first_hit" | CalendarUnit;
  readonly timezone?: string;
  /** A changed burst then keeps what is left, where it would otherwise keep what was spent. */
  readonly keepsRemaining?: true;
  /** Present on a quota: a fixed window whose use is kept, period by period, to bill by. */
  readonly history?: true;
  /** On a quota whose events are sent somewhere: the percentages of `rate` that raise one. */
  readonly alerts?: readonly number[];
  /** Under `shards`, the key's own figures, of which `rate` and `burst` are one owner's share. */
  readonly whole?: Pick<Limit, "rate" | "burst">;
}

/** The `rate` of a quota that has no end. */
export const UNLIMITED = 1e15;

export type TimedCost = readonly [atMs: number, units: number];

/** Every state describes one instant, and only `advance` moves it. */
export interface State {
  readonly atMs: number;
}

/**
 * The arithmetic of one kind of limit. No method reads a clock or changes its arguments.
 * Between calls `rate` and `burst` may change; the other fields of the limit may not.
 */
export interface Algorithm<S extends State> {
  /** Nothing spent. */
  empty(limit: Limit, nowMs: number): S;
  /** The state at `nowMs`, which is later than `state.atMs`. */
  advance(state: S, limit: Limit, nowMs: number): S;
  /** Units in use. May be fractional, and above `burst` after a debt or a lowered limit. */
  spent(state: S, limit: Limit): number;
  /** The least whole wait after which `cost` fits, or Infinity. `cost` is above 0. */
  waitMs(state: S, limit: Limit, cost: number): number;
  /** The least whole wait after which nothing is spent. */
  fullInMs(state: S, limit: Limit): number;
  /** Spends `cost`, whether or not it fits. */
  charge(state: S, limit: Limit, cost: number): S;
  /** As `advance` and `charge` for each in turn. For an algorithm in which one at a time would be slow. */
  chargeAll?(state: S, limit: Limit, charges: readonly TimedCost[]): S;
  /** Takes back units charged at `chargedAtMs`, if that charge still counts. */
  refund(state: S, limit: Limit, units: number, chargedAtMs: number): S;
}

export function isBucket(algorithm: AlgorithmKind): boolean {
  return algorithm === "token_bucket" || algorithm === "leaky_bucket";
}

/** True for a limit on what is in flight, where any other is on what is spent over time. */
export function isSlots({ algorithm }: Pick<Limit, "algorithm">): boolean {
  return algorithm === "concurrency";
}

/** True if a state kept under one limit can be read under the other. */
export function sameShape(a: Limit, b: Limit): boolean {
  return (
    a.algorithm === b.algorithm && a.perMs === b.perMs && a.start === b.start && a.timezone === b.timezone
  );
}

export function sameLimit(a: Limit, b: Limit): boolean {
  return (
    a === b ||
    (a.name === b.name &&
      a.rate === b.rate &&
      a.burst === b.burst &&
      a.history === b.history &&
      sameUnshardedLimit(a, b) &&
      sameShape(a, b))
  );
}

function sameUnshardedLimit({ whole: a }: Limit, { whole: b }: Limit): boolean {
  return a?.rate === b?.rate && a?.burst === b?.burst;
}
