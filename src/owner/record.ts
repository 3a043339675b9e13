/** The stored format. Each Durable Object stores one record, and separately the ledger's archive if it has one. */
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
  /** The ledger without its archive. */
  readonly ledger: Ledger;
  readonly hasArchive?: true | undefined;
  readonly label?: Label | undefined;
  /** The write-ahead allowance: what may have been spent beyond `ledger`. `reserve` is its name in storage. */
  readonly reserve?: WriteAheadAllowance | undefined;
  /** The key's recent rate of spending, if it was busy when it last had traffic. */
  readonly pace?: SteadyPace | undefined;
  /** When the alarm is set for, or Infinity if none is set. Keeping it here saves a read from storage. */
  readonly alarmAtMs: number;
  /** How far the ledger's clock is ahead of the real one. 0 unless callers bring their own time. */
  readonly skewMs: number;
}

/**
 * Reads a stored record of any released version. After a rollback the record may be of a later version. This then
 * throws, so that the record is not overwritten.
 */
export function openRecord(stored: unknown): OwnerRecord {
  const { version } = stored as { version?: unknown };
  if (version === RECORD_VERSION) return stored as OwnerRecord;
  if (version !== 1) throw new Error(`Stored state has version ${version}, which this release cannot read`);
  const { ledger, ...rest } = stored as Omit<OwnerRecord, "ledger"> & { ledger: Version1 };
  return { ...rest, version: RECORD_VERSION, ledger: fromVersion1(ledger) };
}
