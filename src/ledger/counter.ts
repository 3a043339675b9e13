/**
 * The interface that the three kinds of limit share: meters (meters.ts), quotas (quotas.ts) and concurrency slots
 * (slots.ts). The ledger's operations are written against it, so they need not know the kind.
 */
import type { Limit } from "../algorithms/algorithm.ts";
import type { Draft, WriteNeed } from "./ledger.ts";

export interface Standing {
  readonly remaining: number;
  /** When the limit will be full again. If nothing is spent, this is no later than the ledger's time. */
  readonly fullAtMs: number;
}

/** A charge under one limit, and what it should have been. */
export interface Correction {
  readonly atMs: number;
  readonly generation: number;
  readonly charged: number;
  readonly actual: number;
}

/** Reads and changes one kind of limit in a ledger. Call `adopt` before any other method except `correct`. */
export interface Counter {
  /** Whether a request that does not fit now can be scheduled for a later time. */
  readonly canSchedule: boolean;
  /** Whether a cost that can never fit as things stand could fit after a top-up. */
  readonly takesCredit: boolean;
  /** How long an isolate may repeat a refusal without checking again. */
  readonly refusalLastsMs: number;
  /** Makes the ledger count by this limit. Returns true if that changed anything worth storing. */
  adopt(draft: Draft, limit: Limit): boolean;
  read(draft: Draft, limit: Limit): Standing;
  /** The longest wait that this limit allows a request of this cost. */
  longestWaitMs(draft: Draft, limit: Limit, cost: number): number;
  /**
   * The wait until `cost` fits. It is 0 if this limit causes no delay, and Infinity if the cost can never fit within
   * `longestWaitMs`.
   */
  waitMs(draft: Draft, limit: Limit, cost: number, longestWaitMs: number): number;
  /**
   * Charges a request that goes ahead at `atMs`. Returns true if the charge must be stored before the reply, even
   * when a write-ahead allowance would cover it.
   */
  take(draft: Draft, limit: Limit, cost: number, atMs: number): boolean;
  /** Removes capacity that no request is known to have used, for example after a crash. */
  withhold(draft: Draft, limit: Limit, units: number): void;
  /** Replaces a charge by its actual cost. Returns how soon that must be stored. */
  correct(draft: Draft, limit: Limit, correction: Correction): Extract<WriteNeed, string>;
}

/**
 * The most units that a crash may cost a key, whatever its traffic. A limit of a day or longer is slow to refill, so
 * it may lose only 1%. Shorter limits have no such cap.
 */
export function maxCrashLoss({ rate, burst, perMs }: Limit): number {
  return perMs >= 86_400_000 ? Math.min(rate, burst) / 100 : Infinity;
}
