/** What the limiter answers: a decision, and the charge behind it. */
import type { Policy, Rule } from "../config/model.ts";
import type { ActualCost } from "../ledger/settle.ts";
import type { Resolution } from "../policy/resolver.ts";
import type { Decision } from "../types.ts";
import { type CheckSubject, takesSlot } from "./check-request.ts";
import type { Ruling } from "./decider.ts";
import { decisionFrom, plainDecision } from "./decision.ts";

export interface Outcome {
  readonly decision: Decision;
  /** Present if something was charged. */
  readonly charge?: Charged;
}

export interface Charged {
  readonly policy: Policy;
  readonly rule: Rule;
  readonly holdsSlot: boolean;
  /** Lets someone else settle it. Present if the charge is held. */
  readonly ticket: string | undefined;
  /** Replaces the charge, unless it is a guard's, and frees its slots. Call it at most once. It never throws. */
  settle(actual: ActualCost): Promise<void>;
}

/** An inquiry as it was decided, before any wait for its turn. */
export interface Attempt {
  readonly resolution: Resolution;
  readonly costs: readonly number[];
  /** Absent if no ledger had to be asked. */
  readonly ruling?: Ruling;
}

export function outcomeOf(subject: CheckSubject, { resolution, costs, ruling }: Attempt): Outcome {
  if (!ruling)
    return { decision: plainDecision(subject, resolution, subject.skipped ? "skipped" : "blocked") };
  const { verdict, isDegraded, ticket, settle } = ruling;
  if (!verdict) return { decision: plainDecision(subject, resolution, "unavailable") };
  const decision = decisionFrom(subject, resolution, verdict.costs ?? costs, verdict);
  if (isDegraded) decision.rateSource = "degraded";
  if (!settle) return { decision };

  const [{ policy }, { rule }] = [subject, resolution];
  const release = async (): Promise<void> => (ticket ? settle({}) : undefined);
  const holdsSlot = takesSlot(rule, costs);
  return { decision, charge: { policy, rule, holdsSlot, ticket, settle: policy.guard ? release : settle } };
}
