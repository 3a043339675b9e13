/** What the parts of a customer's page know about the key, and what they change it with. */
import type { Change, Inspection, PolicyView, RuleView, Usage } from "../../../answers.ts";
import type { AdminClient } from "../../../client/admin.ts";
import type { KeySubject } from "../address.ts";

export type LimitView = RuleView["limits"][number];

/** A key's billing data, which can be read even if its policy has left the config. */
export interface Books {
  readonly admin: AdminClient;
  readonly subject: KeySubject;
  readonly usage: Usage;
  /** Returns the outcome of a change, followed by a warning if Weir did not know the key. */
  outcome(text: string, answer: Pick<Change, "known">): string;
}

/** A key under a policy of the config. */
export interface Account extends Books {
  readonly policy: PolicyView;
  readonly inspection: Inspection;
}

export function hasMoneyRate({ policy }: Account, name: string): boolean {
  return policy.moneyRates?.includes(name) ?? false;
}

export function limitNamed({ inspection }: Account, name: string): LimitView | undefined {
  return inspection.rule.limits.find((limit) => limit.name === name);
}
