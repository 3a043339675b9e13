/** The parts of a ledger that are kept for billing. They are a stored format, like the rest of it. */
import type { Limit } from "../algorithms/algorithm.ts";
import type { Period } from "../algorithms/quota.ts";

export interface BilledPeriod extends Period {
  /** The limit's name. */
  readonly name: string;
  /** As it last was. */
  readonly class: string | undefined;
  /** When it was last charged. */
  readonly lastMs: number;
  /** The thresholds that have been announced. */
  readonly alerted: readonly number[];
  /** Present on a closed period until its end has been announced: when that is due. */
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

/** A key's own numbers, laid over those of its plan. */
export interface KeyTerms {
  readonly limits: readonly (Pick<Limit, "name"> & Partial<Pick<Limit, "rate" | "burst">>)[];
  readonly untilMs?: number | undefined;
}

export interface BillingEvent {
  readonly type: "usage.threshold" | "usage.period_closed";
  readonly period: Pick<BilledPeriod, "name" | "class" | "startMs" | "endMs" | "used" | "rate">;
  readonly percent?: number;
}

/** Something that an owner has to tell the outside. With no event, it is that the key has history. */
export interface Delivery {
  /** With `createdAtMs`, it tells this one from every other of the key's. */
  readonly serial: number;
  readonly createdAtMs: number;
  readonly event?: BillingEvent;
  readonly attempts: number;
  readonly dueAtMs: number;
}

/** What changes seldom and grows with time. It is stored apart, so that a charge does not write it. */
export interface Archive {
  /** The periods in which something was used, of all limits, newest first. */
  readonly closed: readonly BilledPeriod[];
  /** Oldest first. */
  readonly creditIds: readonly (readonly [id: string, atMs: number])[];
  readonly outbox: readonly Delivery[];
  /** How many deliveries there have been. The first enters the key in the index. */
  readonly serial: number;
}

export const EMPTY_ARCHIVE: Archive = { closed: [], creditIds: [], outbox: [], serial: 0 };
