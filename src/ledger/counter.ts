import type { Limit } from "../algorithms/algorithm.ts";
import type { Draft, WriteNeed } from "./ledger.ts";

export interface Standing {
  readonly remaining: number;
  /** Not after the ledger's time if nothing is spent. */
  readonly fullAtMs: number;
}

/** A charge under one limit, and what it should have been. */
export interface Correction {
  readonly atMs: number;
  readonly generation: number;
  readonly charged: number;
  readonly actual: number;
}

/**
 * How a ledger keeps one kind of limit. The operations are written once, over this. All methods but `correct`
 * need `adopt` to have come first.
 */
export interface Counter {
  /** Whether a caller who does not fit can book a later turn. */
  readonly isBookable: boolean;
  /** Whether a cost that can never fit as things stand could fit after a top-up. */
  readonly takesCredit: boolean;
  /** How long a refusal can be repeated without asking again. */
  readonly refusalLastsMs: number;
  /** Makes the ledger count by this limit. Returns true if that changed anything worth storing. */
  adopt(draft: Draft, limit: Limit): boolean;
  read(draft: Draft, limit: Limit): Standing;
  /** The longest that this limit lets a request of this cost wait for its turn. */
  longestWaitMs(draft: Draft, limit: Limit, cost: number): number;
  /** Until `cost` fits: 0 if this limit holds nothing up, and Infinity if it never can within `patienceMs`. */
  waitMs(draft: Draft, limit: Limit, cost: number, longestWaitMs: number): number;
  /** Charges a request that goes ahead at `atMs`. Returns true if that must be stored, whatever was written ahead. */
  take(draft: Draft, limit: Limit, cost: number, atMs: number): boolean;
  /** Takes capacity away that no request is known to have used. */
  withhold(draft: Draft, limit: Limit, units: number): void;
  correct(draft: Draft, limit: Limit, correction: Correction): Extract<WriteNeed, string>;
}

/** How much of a limit a crash may withhold, whatever the traffic: 1% of a day or longer, since that is slow to return. */
export function maxCrashLoss({ rate, burst, perMs }: Limit): number {
  return perMs >= 86_400_000 ? Math.min(rate, burst) / 100 : Infinity;
}
