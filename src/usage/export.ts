/** The rows of many keys, each read from its owner. */
import type { UsageRow } from "../answers.ts";
import type { BilledPeriod } from "../ledger/billing.ts";
import type { Statement } from "../ledger/statement.ts";
import type { OwnerAddress } from "../owner/outbox-sender.ts";
import { rowOf } from "./rows.ts";

/** With the index's two calls, a page makes 50, which is the least that any plan allows a request. */
export const KEYS_PER_PAGE = 48;
/** As many connections as can wait for an answer at once. */
const READS_AT_ONCE = 6;

/**
 * Which periods an export holds. It goes by their times alone, and never by whether they have closed, so that it
 * means the same on every page.
 */
export type Selection =
  { readonly endedAfterMs: number; readonly endedByMs: number } | { readonly runningAtMs: number };

/** In the order of the addresses, and each limit's oldest first. Rejects if any owner does. */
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
