/** The stored format: a record per owner, and beside it the ledger's archive if it has one. */
import type { Ledger } from "../ledger/ledger.ts";
import type { Label } from "./outbox-sender.ts";
import { fromVersion1, type Version1 } from "./version-1.ts";
import type { SteadyPace, WriteAheadAllowance } from "./write-ahead.ts";

/**
 * Raise this when the shape of anything inside changes, add a migration to `openRecord`, and keep
 * the old version's sample in the tests. Every released version must open for good.
 */
export const RECORD_VERSION = 2;

export interface OwnerRecord {
  readonly version: typeof RECORD_VERSION;
  /** Without its archive. */
  readonly ledger: Ledger;
  readonly hasArchive?: true | undefined;
  readonly label?: Label | undefined;
  /** Present if the owner may have spent more than `ledger` shows. */
  readonly reserve?: WriteAheadAllowance | undefined;
  /** Present if the key was busy when it last had traffic. */
  readonly pace?: SteadyPace | undefined;
  /** Saves asking storage whether an alarm is set. Infinity if none is. */
  readonly alarmAtMs: number;
  /** How far the ledger's clock is ahead of the real one. 0 unless callers bring their own time. */
  readonly skewMs: number;
}

/** Refuses a later release's record, which a rollback can meet, so that it is not overwritten. */
export function openRecord(stored: unknown): OwnerRecord {
  const { version } = stored as { version?: unknown };
  if (version === RECORD_VERSION) return stored as OwnerRecord;
  if (version !== 1) throw new Error(`Stored state has version ${version}, which this release cannot read`);
  const { ledger, ...rest } = stored as Omit<OwnerRecord, "ledger"> & { ledger: Version1 };
  return { ...rest, version: RECORD_VERSION, ledger: fromVersion1(ledger) };
}
