/** Defines a limit, and the interface that each rate limiting algorithm implements. */
import type { CalendarUnit } from "./calendar.ts";

export type AlgorithmKind =
  "token_bucket" | "leaky_bucket" | "fixed_window" | "sliding_window" | "sliding_log" | "concurrency";

/** What a quota counts. Money is in millionths. */
export type Unit = "requests" | "bytes" | "records" | "tokens" | "money";

export interface Limit {
  /** Empty for a policy's main limit. */
  readonly name: string;
  readonly algorithm: AlgorithmKind;
  /** Units per period. */
  readonly rate: number;
  readonly perMs: number;
  /** The most units that can be spent at once. It equals `rate`, except for token and leaky buckets. */
  readonly burst: number;
  /** Where a fixed window begins, if not at a multiple of `perMs` since the epoch. */
  readonly start?: "first_hit" | CalendarUnit;
  readonly timezone?: string;
  /** If set, a change of burst keeps the remaining units the same. By default it keeps the spent units the same. */
  readonly keepsRemaining?: true;
  /** Marks a quota: a fixed window whose usage is recorded for each period, for billing. */
  readonly history?: true;
  /** Present only on a quota. Absent in what release 0.2.0 stored or sends. */
  readonly unit?: Unit | undefined;
  /** The percentages of `rate` that raise an event. Present only on a quota whose events are sent somewhere. */
  readonly alerts?: readonly number[];
  /** The balance of credit that raises an event. Present only together with `alerts`. */
  readonly lowCredit?: number;
  /**
   * The unsharded limit. With `shards`, `rate` and `burst` above are one Durable Object's share of it. `whole` is its
   * name in storage and in messages.
   */
  readonly whole?: Pick<Limit, "rate" | "burst">;
}

/** The `rate` of an unlimited quota. */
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
  /** The state in which nothing is spent. */
  empty(limit: Limit, nowMs: number): S;
  /** The state at `nowMs`, which is later than `state.atMs`. */
  advance(state: S, limit: Limit, nowMs: number): S;
  /** The units in use. They may be fractional, and may exceed `burst` after a debt or a lowered limit. */
  spent(state: S, limit: Limit): number;
  /** The shortest wait, in integer milliseconds, after which `cost` fits, or Infinity. `cost` must be above 0. */
  waitMs(state: S, limit: Limit, cost: number): number;
  /** The shortest wait, in integer milliseconds, after which the limit is full. */
  fullInMs(state: S, limit: Limit): number;
  /** Spends `cost`, whether or not it fits. */
  charge(state: S, limit: Limit, cost: number): S;
  /** The same as `advance` and `charge` for each charge in order. Implement it where one at a time would be slow. */
  chargeAll?(state: S, limit: Limit, charges: readonly TimedCost[]): S;
  /** Takes back units charged at `chargedAtMs`, if that charge still counts. */
  refund(state: S, limit: Limit, units: number, chargedAtMs: number): S;
}

export function isBucket(algorithm: AlgorithmKind): boolean {
  return algorithm === "token_bucket" || algorithm === "leaky_bucket";
}

/** True for a concurrency limit, which counts requests in flight. All other limits count spending over time. */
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
