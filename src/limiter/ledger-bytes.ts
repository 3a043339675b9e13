/** Estimates the memory that a ledger takes. `npm run bench:memory` shows how well the estimate bounds the heap. */
import type { Log } from "../algorithms/sliding-log.ts";
import type { Ledger } from "../ledger/ledger.ts";

/** The ledger itself, with its backend, its name and its place in the cache. */
const LEDGER_BYTES = 600;
const METER_BYTES = 200;
const LOG_ENTRY_BYTES = 88;
const SLOT_BYTES = 160;
const SCHEDULED_CHARGE_BYTES = 160;
const HOLD_BYTES = 320;
const PERIOD_BYTES = 640;

/** Returns the estimate in bytes. It reads only the lengths of lists, so it is cheap enough to run on every check. */
export function ledgerBytes({ meters, parked, slots, queue, holds, quotas, archive }: Ledger): number {
  return (
    LEDGER_BYTES +
    metersBytes(meters) +
    (parked ? metersBytes(parked) : 0) +
    (slots?.length ?? 0) * SLOT_BYTES +
    queue.length * SCHEDULED_CHARGE_BYTES +
    holds.length * HOLD_BYTES +
    ((quotas?.length ?? 0) + (archive?.closed.length ?? 0)) * PERIOD_BYTES
  );
}

function metersBytes(meters: Ledger["meters"]): number {
  let bytes = 0;
  for (const { state } of meters)
    bytes += METER_BYTES + ((state as Partial<Log>).entries?.length ?? 0) * LOG_ENTRY_BYTES;
  return bytes;
}
