/** Builds a page of the usage export, by reading each key's statement from its Durable Object. */
import type { UsageRow } from "../answers.ts";
import type { BilledPeriod } from "../ledger/billing.ts";
import type { Statement } from "../ledger/statement.ts";
import type { OwnerAddress } from "../owner/outbox-sender.ts";
import { rowOf } from "./rows.ts";

/** With two calls to the index, a page makes 50 subrequests, which every Cloudflare plan allows. */
export const KEYS_PER_PAGE = 48;
/** A Worker can have six connections waiting for a response at once. */
const READS_AT_ONCE = 6;

/**
 * Selects the periods to export. It uses only their times, not whether they have closed, so a period that closes
 * during an export does not change what later pages hold.
 */
export type Selection =
  { readonly endedAfterMs: number; readonly endedByMs: number } | { readonly runningAtMs: number };

/** Returns rows in the order of the addresses, with each limit's oldest period first. Rejects if any read fails. */
export async function rowsAt(
  addresses: readonly OwnerAddress[],
  selection: Selection,
  read: (address: OwnerAddress) => Promise<Statement>,
): Promise<UsageRow[]> {
  const rows: UsageRow[][] = [];
  // The readers share one iterator, so each takes the next address that is left.
  const unread = addresses.entries();
  const reader = async (): Promise<void> => {
    for (const [position, address] of unread) {
      const { quotas } = await read(address);
      rows[position] = quotas
        .flatMap((quota) => selected(quota, selection))
        .map((period) => rowOf(address, period));
    }
  };
  await Promise.all(Array.from({ length: READS_AT_ONCE }, reader));
  return rows.flat();
}

function selected({ period, closed }: Statement["quotas"][number], selection: Selection): BilledPeriod[] {
  const periods = [...closed.toReversed(), period];
  if ("endedByMs" in selection)
    return periods.filter(
      ({ used, endMs }) => used > 0 && selection.endedAfterMs < endMs && endMs <= selection.endedByMs,
    );
  const running = periods.find(({ endMs }) => endMs > selection.runningAtMs);
  return running && running.used > 0 ? [running] : [];
}
