/** Reads a key's billing data from its ledger. Reading changes nothing. */
import {
  type BilledPeriod,
  type DroppedPeriods,
  EMPTY_ARCHIVE,
  type KeyTerms,
  type Quota,
  type StoredGrant,
} from "./billing.ts";
import { listedGrants } from "./credit.ts";
import { draftAt, expiresAtMs, keptUntilMs, type Ledger, type Plan } from "./ledger.ts";
import { applyPlan } from "./plan.ts";
import { droppedFrom } from "./retention.ts";

export interface StatedQuota extends Quota {
  /** The periods in which something was used, newest first. */
  readonly closed: readonly BilledPeriod[];
  readonly dropped: DroppedPeriods | null;
}

/** Everything that is needed to bill a key. */
export interface Statement {
  readonly atMs: number;
  /** False if the ledger holds nothing of this key: no traffic, billing data, terms or block. */
  readonly hasState: boolean;
  readonly class: string | undefined;
  readonly terms: KeyTerms | undefined;
  readonly anchorMs: number | undefined;
  /** How many events are waiting to be delivered. */
  readonly undelivered: number;
  /** Every limit that has or had history. */
  readonly quotas: readonly StatedQuota[];
  /** The latest grants of credit, newest first. */
  readonly grants: readonly StoredGrant[];
}

/** Makes a statement as the key's next request would find it under `plan`, or else under the key's latest limits. */
export function statementOf(ledger: Ledger, plan: Plan | undefined, nowMs: number): Statement {
  const draft = draftAt(ledger, nowMs);
  const hasState =
    draft.meters.length > 0 ||
    draft.slots !== undefined ||
    draft.quotas !== undefined ||
    Math.max(expiresAtMs(draft), keptUntilMs(draft)) > draft.atMs;
  if (plan) applyPlan(draft, plan);
  const { closed, outbox } = draft.archive ?? EMPTY_ARCHIVE;
  const quotas = (draft.quotas ?? []).map((quota) => ({
    ...quota,
    closed: closed.filter(({ name, used }) => name === quota.limit.name && used > 0),
    dropped: droppedFrom(quota, closed),
  }));
  const { atMs, terms, anchorMs } = draft;
  const undelivered = outbox.filter(({ event }) => event).length;
  return {
    atMs,
    hasState,
    class: draft.class,
    terms,
    anchorMs,
    undelivered,
    quotas,
    grants: listedGrants(draft),
  };
}
