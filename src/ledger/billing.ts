/** The types of the billing data in a ledger. They are a stored format: see owner/record.ts before changing them. */
import type { Limit, Unit } from "../algorithms/algorithm.ts";
import type { Period } from "../algorithms/quota.ts";

export interface BilledPeriod extends Period {
  /** The limit's name, as the ledger spells it. See units.ts. */
  readonly name: string;
  /** The time zone that fixed the period's end, if the config has changed from `timezone` since the period began. */
  readonly endTimezone?: string | undefined;
  /** The key's latest class in this period. */
  readonly class: string | undefined;
  /** The time of the period's latest charge, or 0 if it has had none. */
  readonly lastMs: number;
  /** The alert thresholds, in percent, that have already raised an event under this allowance. */
  readonly alerted: readonly number[];
  /** The same for the period's earlier allowances, oldest first. See alerts.ts. */
  readonly earlierAlerts?: readonly Pick<BilledPeriod, "rate" | "alerted">[] | undefined;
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
  /** True while a fall of the credit to the limit's `lowCredit` would raise `credit.low`. */
  readonly watchesCredit?: boolean | undefined;
  /** No charge to this quota has an earlier generation. Absent in what release 0.2.0 stored. */
  readonly firstGeneration?: number | undefined;
  /** The closed periods that are no longer kept, or null if there are none. Release 0.2.0 did not record this. */
  readonly dropped?: DroppedPeriods | null | undefined;
}

/** The earliest and the latest end among the periods that a quota has dropped. */
export interface DroppedPeriods {
  readonly firstEndMs: number;
  readonly lastEndMs: number;
  /** The time zone of the latest. */
  readonly timezone: string;
}

/** What a row of usage says of a period. The events that release 0.2.0 queued lack the optional fields. */
export interface PeriodSummary
  extends Pick<BilledPeriod, "name" | "class" | "startMs" | "endMs" | "used" | "rate">,
    Partial<Pick<BilledPeriod, "fromCredit" | "owed" | "timezone">> {
  readonly unit?: Unit | undefined;
}

/**
 * A top-up, or a removal of credit. It is a list to keep the archive small. Release 0.2.0 stored only the first two
 * entries. The id itself is kept only for the latest grants.
 */
export type StoredGrant = readonly [
  idDigest: string,
  atMs: number,
  amount?: number | undefined,
  name?: string | undefined,
  id?: string | undefined,
];

/** Terms are rates and bursts that an operator has set for one key. They override those of its plan. */
export interface KeyTerms {
  readonly limits: readonly (Pick<Limit, "name"> & Partial<Pick<Limit, "rate" | "burst">>)[];
  readonly untilMs?: number | undefined;
}

/** Every event has a period, so that release 0.2.0 can still send one whose type it does not know. */
export interface BillingEvent {
  readonly type: "usage.threshold" | "usage.period_closed" | "credit.low";
  readonly period: PeriodSummary;
  readonly percent?: number;
  /** The balance, and the mark that it has fallen to. Only `credit.low` has these. */
  readonly credit?: number;
  readonly lowCredit?: number | undefined;
}

/**
 * An entry in the outbox. A delivery with an event is a webhook. A delivery without one changes the key's entry in
 * the usage index (usage/key-index.ts).
 */
export interface Delivery {
  /** Together with `createdAtMs`, this identifies the delivery among those of its key. */
  readonly serial: number;
  readonly createdAtMs: number;
  readonly event?: BillingEvent;
  /**
   * What to do with the index entry, if not simply to write it. `check` writes it only if it is missing. Release 0.2.0
   * ignores this field and writes the entry, which loses nothing.
   */
  readonly entry?: "check" | "remove";
  readonly attempts: number;
  readonly dueAtMs: number;
}

/**
 * The billing data that grows over time but seldom changes. It is stored separately, so a charge does not rewrite it.
 */
export interface Archive {
  /** The closed periods that were charged, of all limits, newest first. */
  readonly closed: readonly BilledPeriod[];
  /** The grants of credit, oldest first. `creditIds` is their name in storage. */
  readonly creditIds: readonly StoredGrant[];
  readonly outbox: readonly Delivery[];
  /** How many deliveries have been created. The first one adds the key to the index. */
  readonly serial: number;
  /** The end of the closed period after which the index entry was last checked. */
  readonly checkedEndMs?: number | undefined;
}

export const EMPTY_ARCHIVE: Archive = { closed: [], creditIds: [], outbox: [], serial: 0 };
