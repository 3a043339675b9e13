/** Builds a page of the usage export, by reading each key's statement from its Durable Object. */
import type { Unit } from "../algorithms/algorithm.ts";
import type { UsageGap, UsageRows } from "../answers.ts";
import { customerIn } from "../config/api-keys.ts";
import { reportedName } from "../config/limit.ts";
import type { Config } from "../config/model.ts";
import type { BilledPeriod } from "../ledger/billing.ts";
import { summaryOf } from "../ledger/periods.ts";
import type { StatedQuota, Statement } from "../ledger/statement.ts";
import { configuredName } from "../ledger/units.ts";
import type { OwnerAddress } from "../owner/outbox-sender.ts";
import type { Indexed } from "./key-index.ts";
import { isoTime, rowOf } from "./rows.ts";

/** With two calls to the index, a page makes 50 subrequests, which every Cloudflare plan allows. */
export const KEYS_PER_PAGE = 48;
/** A Worker can have six connections waiting for a response at once. */
export const READS_AT_ONCE = 6;

/**
 * Selects the periods to export. It uses only their times, not whether they have closed, so a period that closes
 * during an export does not change what later pages hold.
 */
export type Selection =
  { readonly endedAfterMs: number; readonly endedByMs: number } | { readonly runningAtMs: number };

type Page = Omit<UsageRows, "cursor">;

/** Returns rows in the order of the addresses, with each limit's oldest period first. Rejects if any read fails. */
export async function pageAt(
  config: Config,
  addresses: readonly OwnerAddress[],
  selection: Selection,
  read: (address: OwnerAddress) => Promise<Statement>,
): Promise<Page> {
  const parts: Page[] = [];
  // The readers share one iterator, so each takes the next address that is left.
  const unread = addresses.entries();
  const reader = async (): Promise<void> => {
    for (const [position, address] of unread) {
      const { quotas } = await read(address);
      const rows = quotas.flatMap((quota) => {
        const unit = unitOfQuota(config, address.policy, quota);
        return selected(quota, selection).map((period) => rowOf(address, summaryOf(period, { unit })));
      });
      parts[position] = { rows, gaps: quotas.flatMap((quota) => gapIn(address, quota, selection) ?? []) };
    }
  };
  await Promise.all(Array.from({ length: READS_AT_ONCE }, reader));
  return { rows: parts.flatMap(({ rows }) => rows), gaps: parts.flatMap(({ gaps }) => gaps) };
}

/** A quota's unit. Release 0.2.0 stored none, so the config supplies it until the key's next request. */
export function unitOfQuota(
  { policies }: Config,
  policyName: string,
  { limit }: StatedQuota,
): Unit | undefined {
  const configured = policies.get(policyName)?.topLevel.plan.limits;
  return limit.unit ?? configured?.find(({ name }) => name === limit.name)?.unit;
}

function gapIn(
  { policy, key }: Indexed,
  { limit, dropped }: StatedQuota,
  selection: Selection,
): UsageGap | undefined {
  if (!dropped || !("endedByMs" in selection)) return undefined;
  const { firstEndMs, lastEndMs, timezone } = dropped;
  if (lastEndMs <= selection.endedAfterMs || firstEndMs > selection.endedByMs) return undefined;
  return {
    policy,
    key,
    customer: customerIn(key) ?? null,
    name: reportedName(policy, configuredName(limit.name)),
    firstEnd: isoTime(firstEndMs),
    lastEnd: isoTime(lastEndMs),
    timezone,
  };
}

function selected({ period, closed }: StatedQuota, selection: Selection): BilledPeriod[] {
  const periods = [...closed.toReversed(), period];
  if ("endedByMs" in selection)
    return periods.filter(
      ({ used, endMs }) => used > 0 && selection.endedAfterMs < endMs && endMs <= selection.endedByMs,
    );
  const running = periods.find(({ endMs }) => endMs > selection.runningAtMs);
  return running && running.used > 0 ? [running] : [];
}
