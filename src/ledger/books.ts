/**
 * Takes a key's books out of its ledger for a backup, and puts them back. The books are what cannot be rebuilt: history,
 * credit, grants, terms, the anchor and a block. What the key has spent of its other limits is no part of them.
 */
import { type BilledPeriod, EMPTY_ARCHIVE, type KeyTerms, type Quota, type StoredGrant } from "./billing.ts";
import { draftAt, type Hold, type Ledger, nextGeneration, type Step } from "./ledger.ts";
import { droppedFrom } from "./retention.ts";

export interface Books {
  /** When they were read, on the ledger's clock. */
  readonly atMs: number;
  readonly class: string | undefined;
  readonly quotas: readonly Quota[];
  /** The closed periods. Those of each quota are newest first. */
  readonly closed: readonly BilledPeriod[];
  /** Oldest first. */
  readonly grants: readonly StoredGrant[];
  readonly terms: KeyTerms | undefined;
  readonly anchorMs: number | undefined;
  /** 0 if the key is not blocked, and Infinity if the block has no end. */
  readonly blockedUntilMs: number;
}

export interface RestoreInput {
  readonly books: Books;
  /** Whether to replace books that the key already has. */
  readonly overwrites: boolean;
  readonly isDryRun: boolean;
}

export interface Restored {
  /** False if the key kept books of its own. */
  readonly isRestored: boolean;
  /** How long the key is blocked afterwards. */
  readonly blockedForMs: number;
}

export interface EarlierGrants {
  /** Oldest first. */
  readonly grants: readonly StoredGrant[];
  /** The grant that came next after these. */
  readonly next: StoredGrant;
}

/** The key's books, or null if it has none. */
export function booksOf(ledger: Ledger, nowMs: number): Books | null {
  const draft = draftAt(ledger, nowMs);
  if (!hasBooks(draft)) return null;
  const { atMs, quotas = [], terms, anchorMs, blockedUntilMs } = draft;
  const { closed, creditIds: grants } = draft.archive ?? EMPTY_ARCHIVE;
  return {
    atMs,
    class: draft.class,
    quotas: quotas.map((quota) => ({ ...quota, dropped: droppedFrom(quota, closed) })),
    closed,
    grants,
    terms,
    anchorMs,
    blockedUntilMs: blockedUntilMs > atMs ? blockedUntilMs : 0,
  };
}

/**
 * Gives the key these books, and raises no event for anything that has already happened. The caller must first have
 * entered the key in the usage index.
 */
export function restore(ledger: Ledger, input: RestoreInput, nowMs: number): Step<Restored> {
  const { books, overwrites, isDryRun } = input;
  const present = draftAt(ledger, nowMs);
  const isRestored = overwrites || !hasBooks(present);
  if (isDryRun || !isRestored)
    return { ledger, result: { isRestored, blockedForMs: blockedForMs(present) }, change: "none" };

  // A request that is still in flight was not charged to these quotas, so its settlement must not reach them.
  const firstGeneration = nextGeneration(present);
  const archive = present.archive ?? EMPTY_ARCHIVE;
  const replaced: Ledger = {
    ...present,
    holds: present.holds.map(withoutQuotas),
    class: books.class,
    quotas:
      books.quotas.length > 0
        ? books.quotas.map((quota) => ({ ...withPastAlerts(quota), firstGeneration }))
        : undefined,
    // A serial above 0 says that the key has had its entry in the index.
    archive: {
      ...archive,
      closed: books.closed.toSorted((a, b) => b.endMs - a.endMs),
      creditIds: books.grants,
      serial: Math.max(1, archive.serial),
    },
    terms: books.terms,
    anchorMs: books.anchorMs,
    blockedUntilMs: books.blockedUntilMs,
  };
  // This closes the periods that have ended since the backup. The Weir that made it may have announced them.
  const draft = draftAt(replaced, books.atMs);
  const restored = draft.archive ?? EMPTY_ARCHIVE;
  draft.archive = {
    ...restored,
    checkedEndMs: restored.closed[0]?.endMs,
    closed: restored.closed.map((period) => ({ ...period, announceAtMs: undefined })),
  };
  return { ledger: draft, result: { isRestored, blockedForMs: blockedForMs(draft) }, change: "before_reply" };
}

/**
 * Puts grants in front of those that the key has, if its oldest is the one that followed them. A repeat therefore adds
 * nothing, and neither do the grants of a key that kept its own books. Returns whether they were added.
 */
export function restoreGrants(ledger: Ledger, { grants, next }: EarlierGrants): Step<boolean> {
  const { archive } = ledger;
  const oldest = archive?.creditIds[0];
  if (!archive || oldest?.[0] !== next[0] || oldest[1] !== next[1])
    return { ledger, result: false, change: "none" };
  const creditIds = [...grants, ...archive.creditIds];
  return { ledger: { ...ledger, archive: { ...archive, creditIds } }, result: true, change: "before_reply" };
}

/** A look leaves no books, and neither does traffic under limits without `history`. */
function hasBooks(ledger: Ledger): boolean {
  const { quotas = [], archive = EMPTY_ARCHIVE, terms, anchorMs } = ledger;
  return (
    quotas.some(({ period, credit }) => period.lastMs > 0 || credit > 0) ||
    archive.closed.length > 0 ||
    archive.creditIds.length > 0 ||
    terms !== undefined ||
    anchorMs !== undefined ||
    blockedForMs(ledger) > 0
  );
}

function blockedForMs({ blockedUntilMs, atMs }: Ledger): number {
  return Math.max(0, blockedUntilMs - atMs);
}

/** A hold that settles only the limits without `history`. It still frees its slots. */
function withoutQuotas(hold: Hold): Hold {
  const { limits } = hold.plan;
  if (!limits.some(({ history }) => history)) return hold;
  const isKept = (_each: unknown, at: number): boolean => !limits[at]?.history;
  return { ...hold, plan: { limits: limits.filter(isKept) }, costs: hold.costs.filter(isKept) };
}

/** Counts every threshold that the running period has reached as announced, even if its event was still waiting. */
function withPastAlerts(quota: Quota): Quota {
  const { limit, period } = quota;
  const reached = limit.alerts?.filter(
    (percent) => period.rate > 0 && period.used * 100 >= percent * period.rate,
  );
  return { ...quota, period: { ...period, alerted: [...new Set([...period.alerted, ...(reached ?? [])])] } };
}
