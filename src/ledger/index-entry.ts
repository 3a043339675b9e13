/**
 * Keeps a key's entry in the usage index (usage/key-index.ts) in step with its ledger. A key has an entry while it holds
 * something that an export or a backup must find. The changes go through the outbox, which holds at most one of them.
 */
import { type Delivery, EMPTY_ARCHIVE } from "./billing.ts";
import type { Ledger, Step } from "./ledger.ts";

/** Queues the key's entry if it needs one and has none, or if its entry is being removed. */
export function withEntry(ledger: Ledger, nowMs: number): Ledger {
  const isEntered = Boolean(ledger.archive?.serial) && pendingChange(ledger)?.entry !== "remove";
  return isEntered || neededUntilMs(ledger) <= nowMs ? ledger : queued(ledger, undefined, nowMs);
}

/** Queues a look at the key's entry, which is written again if it has been lost. */
export function withEntryChecked(ledger: Ledger, nowMs: number): Ledger {
  const isIdle = ledger.archive?.serial && !pendingChange(ledger);
  return isIdle && neededUntilMs(ledger) > nowMs ? queued(ledger, "check", nowMs) : ledger;
}

/**
 * Queues the removal of an entry that has outlived its purpose, or a check of it if a period has closed. Only the alarm
 * calls this, so no request pays for it.
 */
export function withEntryTended(ledger: Ledger, nowMs: number): Ledger {
  const { archive } = ledger;
  if (!archive) return ledger;
  if (removalAtMs(ledger) <= nowMs) return queued(ledger, "remove", nowMs);
  if (!hasUncheckedPeriod(ledger)) return ledger;
  const checkedEndMs = archive.closed[0]?.endMs;
  return withEntryChecked({ ...ledger, archive: { ...archive, checkedEndMs } }, nowMs);
}

/** When `withEntryTended` next has something to do. */
export function nextTendingAtMs(ledger: Ledger): number {
  if (!ledger.archive) return Infinity;
  if (hasUncheckedPeriod(ledger)) return 0;
  const ends = (ledger.quotas ?? []).map(({ period }) => (period.lastMs > 0 ? period.endMs : Infinity));
  return Math.min(removalAtMs(ledger), ...ends);
}

/**
 * Schedules the key's entry to be written again at `dueAtMs`, and no sooner. A key that has none is skipped.
 */
export function reenter(ledger: Ledger, dueAtMs: number): Step<true> {
  if (!ledger.archive?.serial) return { ledger, result: true, change: "none" };
  return { ledger: queued(ledger, undefined, dueAtMs), result: true, change: "before_reply" };
}

/** History, grants, credit and an anchor need an entry for good. Terms and a block need one until they end. */
function neededUntilMs({ quotas, archive, anchorMs, terms, blockedUntilMs }: Ledger): number {
  const { closed, creditIds, outbox } = archive ?? EMPTY_ARCHIVE;
  const isBilled =
    closed.length > 0 ||
    creditIds.length > 0 ||
    quotas?.some(({ period, credit }) => period.lastMs > 0 || credit > 0) ||
    outbox.some(({ event }) => event);
  if (isBilled || anchorMs !== undefined) return Infinity;
  return Math.max(blockedUntilMs, terms ? (terms.untilMs ?? Infinity) : 0);
}

function removalAtMs(ledger: Ledger): number {
  return pendingChange(ledger)?.entry === "remove" ? Infinity : neededUntilMs(ledger);
}

function hasUncheckedPeriod({ archive }: Ledger): boolean {
  return archive?.closed[0] !== undefined && archive.closed[0].endMs !== archive.checkedEndMs;
}

function pendingChange({ archive }: Ledger): Delivery | undefined {
  return archive?.outbox.find(({ event }) => !event);
}

/** Puts a change of the entry in the outbox, in place of any other. */
function queued(ledger: Ledger, entry: Delivery["entry"], dueAtMs: number): Ledger {
  const archive = ledger.archive ?? EMPTY_ARCHIVE;
  const { serial } = archive;
  const change: Delivery = { serial, createdAtMs: dueAtMs, ...(entry && { entry }), attempts: 0, dueAtMs };
  const outbox = [change, ...archive.outbox.filter(({ event }) => event)];
  return { ...ledger, archive: { ...archive, outbox, serial: serial + 1 } };
}
