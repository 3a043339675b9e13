/** How a key stands before its first call. It is worked out here, so that no Durable Object is called. */
import { EMPTY_LEDGER } from "../../../ledger/ledger.ts";
import { perform } from "../../../ledger/operations.ts";
import { type Statement, statementOf } from "../../../ledger/statement.ts";
import type { CheckSubject } from "../../../limiter/check-request.ts";
import { decisionOf } from "../../../limiter/decision.ts";
import type { Resolution } from "../../../policy/resolver.ts";
import type { Decision } from "../../../types.ts";

export function unusedKey(
  subject: CheckSubject,
  resolution: Resolution,
  nowMs: number,
): { decision: Decision; statement: Statement } {
  const { plan } = resolution;
  const costs = plan.limits.map(() => 0);
  const verdict = perform(EMPTY_LEDGER, { kind: "check", plan, costs, maxDelayMs: 0 }, nowMs).result;
  return {
    decision: decisionOf(subject, resolution, costs, { verdict }),
    statement: statementOf(EMPTY_LEDGER, plan, nowMs),
  };
}
