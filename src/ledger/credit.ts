/** Adds and removes a key's prepaid credit, and remembers each grant so that a retry does not add it twice. */
import { UNLIMITED } from "../algorithms/algorithm.ts";
import { DAY_MS } from "../algorithms/calendar.ts";
import { withFundsCapped } from "../algorithms/stages.ts";
import { armedAt } from "./alerts.ts";
import { EMPTY_ARCHIVE, type StoredGrant } from "./billing.ts";
import { draftAt, type Ledger, type Plan, type Step } from "./ledger.ts";
import { applyPlan } from "./plan.ts";
import { putQuota, quotaNamed } from "./quotas.ts";
import { settledCredit } from "./settled.ts";

/** For this long, a grant's id cannot be used again. */
const CREDIT_ID_MS = 31 * DAY_MS;
/** The most grants that one key can have within `CREDIT_ID_MS`. */
export const MAX_CREDIT_IDS = 10_000;
/** This many of the latest grants are kept in full, however old they are. */
const LISTED_GRANTS = 100;

export interface CreditInput {
  /** Absent for a retired limit, which is in no plan. */
  readonly plan?: Plan | undefined;
  /** The ledger's name of a quota. */
  readonly name: string;
  readonly amount: number;
  /** The digest of the grant's id. */
  readonly id: string;
  /** The id as it was given. Release 0.2.0 does not send it. */
  readonly writtenId?: string | undefined;
}

/**
 * Adds credit, or removes it if `amount` is negative. A repeated id changes nothing. The result is the balance, or
 * null if the key has had too many grants to remember another id.
 */
export function addCredit(ledger: Ledger, input: CreditInput, nowMs: number): Step<number | null> {
  const { plan, name, amount, id, writtenId } = input;
  const draft = draftAt(ledger, nowMs);
  if (plan) applyPlan(draft, plan);
  const quota = quotaNamed(draft, name);
  if (!quota || earlierGrant(draft, id, draft.atMs))
    return { ledger, result: quota?.credit ?? 0, change: "none" };
  const archive = draft.archive ?? EMPTY_ARCHIVE;
  const recentCount = archive.creditIds.filter((grant) => isRecent(grant, draft.atMs)).length;
  if (recentCount >= MAX_CREDIT_IDS) return { ledger, result: null, change: "none" };

  const credit = Math.min(UNLIMITED, Math.max(0, quota.credit + amount));
  const granted = { ...quota, credit };
  putQuota(draft, amount > 0 ? armedAt(granted, quota.limit, settledCredit(draft, granted)) : granted);
  // The new credit must not pay for a late settlement in a period that has closed.
  const closed = archive.closed.map((period) =>
    period.name === name ? withFundsCapped({ period, credit: quota.credit }) : period,
  );
  const grants = [...archive.creditIds, [id, draft.atMs, amount, name, writtenId] as const];
  draft.archive = { ...archive, closed, creditIds: withinBound(grants, draft.atMs) };
  // This begins the stage that the new credit belongs to.
  if (plan) applyPlan(draft, plan);
  return { ledger: draft, result: credit, change: "before_reply" };
}

/** The grant that a new one with this id would repeat. */
export function earlierGrant({ archive }: Ledger, idDigest: string, nowMs: number): StoredGrant | undefined {
  return archive?.creditIds.find((grant) => grant[0] === idDigest && isRecent(grant, nowMs));
}

/** The grants that are kept in full, newest first. */
export function listedGrants({ archive }: Ledger): StoredGrant[] {
  const latest = archive?.creditIds.slice(-LISTED_GRANTS) ?? [];
  return latest.filter(([, , , , id]) => id !== undefined).reverse();
}

function isRecent([, atMs]: StoredGrant, nowMs: number): boolean {
  return atMs + CREDIT_ID_MS > nowMs;
}

/** Keeps the latest grants in full, and the other recent ones without their written ids. */
function withinBound(grants: readonly StoredGrant[], nowMs: number): StoredGrant[] {
  const earlier = grants
    .slice(0, -LISTED_GRANTS)
    .filter((grant) => isRecent(grant, nowMs))
    .map(([idDigest, atMs, amount, name]): StoredGrant => [idDigest, atMs, amount, name]);
  return [...earlier, ...grants.slice(-LISTED_GRANTS)];
}
