/** Reads a key's billing data from its ledger. */
import { type BilledPeriod, EMPTY_ARCHIVE, type KeyTerms, type Quota } from "./billing.ts";
import { draftAt, type Ledger, type Plan, type Step } from "./ledger.ts";
import { MAX_CLOSED } from "./periods.ts";
import { applyPlan } from "./plan.ts";

/** Everything that is needed to bill a key. */
export interface Statement {
  readonly atMs: number;
  readonly class: string | undefined;
  readonly terms: KeyTerms | undefined;
  readonly anchorMs: number | undefined;
  /** How many events are waiting to be delivered. */
  readonly undelivered: number;
  /** Every limit that has or had history. */
  readonly quotas: readonly (Quota & { /** Newest first. */ readonly closed: readonly BilledPeriod[] })[];
}

/** Makes a statement under `plan`. Without a plan, it uses the key's latest limits and stores nothing. */
export function statementOf(ledger: Ledger, plan: Plan | undefined, nowMs: number): Step<Statement> {
  const draft = draftAt(ledger, nowMs);
  const hasChanged = plan ? applyPlan(draft, plan).hasChanged : false;
  const { closed, outbox } = draft.archive ?? EMPTY_ARCHIVE;
  const quotas = (draft.quotas ?? []).map((quota) => ({
    ...quota,
    closed: closed.filter(({ name, used }) => name === quota.limit.name && used > 0).slice(0, MAX_CLOSED),
  }));
  const { atMs, terms, anchorMs } = draft;
  const undelivered = outbox.filter(({ event }) => event).length;
  const result = { atMs, class: draft.class, terms, anchorMs, undelivered, quotas };
  return { ledger: draft, result, change: hasChanged ? "eventually" : "none" };
}
