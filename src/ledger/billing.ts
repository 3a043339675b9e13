/** The types of the billing data in a ledger. They are a stored format: see owner/record.ts before changing them. */
import type { Limit } from "../algorithms/algorithm.ts";
import type { Period } from "../algorithms/quota.ts";

export interface BilledPeriod extends Period {
  /** The limit's name. */
  readonly name: string;
  /** The key's latest class in this period. */
  readonly class: string | undefined;
  /** The time of the period's latest charge, or 0 if it has had none. */
  readonly lastMs: number;
  /** The alert thresholds, in percent, that have already raised an event. */
  readonly alerted: readonly number[];
  /** When the `usage.period_closed` event is due. Only a closed period that has yet to raise it has this. */
  readonly announceAtMs?: number | undefined;
}

/** The running state of a limit with `history`. */
export interface Quota {
  readonly limit: Limit;
  readonly period: BilledPeriod;
  readonly credit: number;
  /** False while the config counts this limit without history. */
  readonly isInUse: boolean;
  /** No charge to this quota has an earlier generation. Absent in what release 0.2.0 stored. */
  readonly firstGeneration?: number | undefined;
}

/** Terms are rates and bursts that an operator has set for one key. They override those of its plan. */
export interface KeyTerms {
  readonly limits: readonly (Pick<Limit, "name"> & Partial<Pick<Limit, "rate" | "burst">>)[];
  readonly untilMs?: number | undefined;
}

export interface BillingEvent {
  readonly type: "usage.threshold" | "usage.period_closed";
  readonly period: Pick<BilledPeriod, "name" | "class" | "startMs" | "endMs" | "used" | "rate">;
  readonly percent?: number;
}

/**
 * An entry in the outbox. A delivery with an event is a webhook. A delivery without one adds the key to the index of
 * keys that have history (usage/key-index.ts).
 */
export interface Delivery {
  /** Together with `createdAtMs`, this identifies the delivery among those of its key. */
  readonly serial: number;
  readonly createdAtMs: number;
  readonly event?: BillingEvent;
  readonly attempts: number;
  readonly dueAtMs: number;
}

/**
 * The billing data that grows over time but seldom changes. It is stored separately, so a charge does not rewrite it.
 */
export interface Archive {
  /** The closed periods that were charged, of all limits, newest first. */
  readonly closed: readonly BilledPeriod[];
  /** The ids of recent top-ups, oldest first. */
  readonly creditIds: readonly (readonly [id: string, atMs: number])[];
  readonly outbox: readonly Delivery[];
  /** How many deliveries have been created. The first one adds the key to the index. */
  readonly serial: number;
}

export const EMPTY_ARCHIVE: Archive = { closed: [], creditIds: [], outbox: [], serial: 0 };
