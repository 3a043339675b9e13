/** Converts between a key's books, as its ledger has them, and the records of a backup. */
import type { BilledPeriod, Quota, StoredGrant } from "../ledger/billing.ts";
import type { Books } from "../ledger/books.ts";
import type { OwnerAddress } from "../owner/outbox-sender.ts";
import {
  type BackupRecord,
  GRANTS_PER_RECORD,
  type RecordOf,
  type SavedGrant,
  type SavedLimit,
  type SavedPeriod,
} from "./format.ts";

/** The key's record, with its latest grants. Any earlier grants follow in further records, the latest of those first. */
export function recordsOfKey({ policy, key, jurisdiction }: OwnerAddress, books: Books): BackupRecord[] {
  const { atMs, terms, anchorMs, blockedUntilMs } = books;
  const address = { policy, key, jurisdiction };
  const grants = books.grants.map(savedGrant);
  const records: BackupRecord[] = [
    {
      type: "key",
      ...address,
      atMs,
      class: books.class,
      limits: books.quotas.map((quota) => savedLimit(quota, books.closed)),
      grants: grants.slice(-GRANTS_PER_RECORD),
      terms: terms && {
        limits: terms.limits.map(({ name, rate, burst }) => ({ name, rate, burst })),
        untilMs: terms.untilMs,
      },
      anchorMs,
      blockedUntilMs: blockedUntilMs === Infinity ? "forever" : blockedUntilMs || undefined,
    },
  ];
  for (let end = grants.length - GRANTS_PER_RECORD; end > 0; end -= GRANTS_PER_RECORD) {
    const earlier = grants.slice(Math.max(0, end - GRANTS_PER_RECORD), end);
    records.push({ type: "grants", ...address, grants: earlier, next: grants[end] as SavedGrant });
  }
  return records;
}

export function booksIn(record: RecordOf<"key">): Books {
  const { atMs, limits, grants, terms, anchorMs, blockedUntilMs = 0 } = record;
  return {
    atMs,
    class: record.class,
    quotas: limits.map(quotaIn),
    closed: limits.flatMap(({ name, closed }) => closed.map((period) => periodIn(name, period))),
    grants: grants.map(grantIn),
    terms,
    anchorMs,
    blockedUntilMs: blockedUntilMs === "forever" ? Infinity : blockedUntilMs,
  };
}

export function grantIn({ idDigest, atMs, amount, limit, id }: SavedGrant): StoredGrant {
  return id === undefined ? [idDigest, atMs, amount, limit] : [idDigest, atMs, amount, limit, id];
}

function savedGrant([idDigest, atMs, amount, limit, id]: StoredGrant): SavedGrant {
  return { idDigest, atMs, amount, limit, id };
}

function savedLimit(quota: Quota, closed: readonly BilledPeriod[]): SavedLimit {
  const { name, unit, rate, perMs, start, timezone, alerts } = quota.limit;
  const { dropped } = quota;
  return {
    name,
    unit,
    rate,
    perMs,
    start,
    timezone,
    alerts: alerts && [...alerts],
    inUse: quota.isInUse,
    credit: quota.credit,
    running: savedPeriod(quota.period),
    closed: closed.filter((period) => period.name === name).map(savedPeriod),
    dropped: dropped
      ? { firstEndMs: dropped.firstEndMs, lastEndMs: dropped.lastEndMs, timezone: dropped.timezone }
      : undefined,
  };
}

function quotaIn(saved: SavedLimit): Quota {
  const { name, unit, rate, perMs, start, timezone, alerts } = saved;
  return {
    // Only a fixed window can have history, and its burst is its rate.
    limit: {
      name,
      algorithm: "fixed_window",
      rate,
      perMs,
      burst: rate,
      start,
      timezone,
      history: true,
      unit,
      alerts,
    },
    period: periodIn(name, saved.running),
    credit: saved.credit,
    isInUse: saved.inUse,
    dropped: saved.dropped ?? null,
  };
}

/** A period's stages are left out. They serve only to settle requests that are in flight. */
function savedPeriod(period: BilledPeriod): SavedPeriod {
  return {
    startMs: period.startMs,
    endMs: period.endMs,
    timezone: period.timezone,
    endTimezone: period.endTimezone,
    class: period.class,
    rate: period.rate,
    used: period.used,
    fromCredit: period.fromCredit,
    overdraft: period.owed,
    withheld: period.withheld,
    firstDay: period.firstDay,
    days: [...period.days],
    lastChargeMs: period.lastMs,
    alerted: [...period.alerted],
  };
}

function periodIn(name: string, { overdraft, lastChargeMs, ...alike }: SavedPeriod): BilledPeriod {
  return { ...alike, name, class: alike.class, owed: overdraft, lastMs: lastChargeMs };
}
