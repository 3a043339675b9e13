/** Writes the log's line for a decision, whichever entrance asked for it. */
import { refusalStatus } from "../http/problem.ts";
import type { WorkerLog } from "../log/log.ts";
import type { Decision } from "../types.ts";

/** Only the gateway's checks have a `requestId`. It writes its own `request` line, once it knows the real cost. */
export function logDecision(
  log: WorkerLog,
  decision: Decision,
  costs: readonly number[],
  requestId: string | undefined,
  nowMs: number,
): void {
  const { allowed, reason, policy, key, limits } = decision;
  if (!allowed || reason === "shadow")
    log.trouble(
      "refused",
      `${policy} ${reason} ${key}`,
      () => ({
        requestId,
        policy,
        key: key || undefined,
        class: decision.class ?? undefined,
        limit: limits.flatMap(({ name, exceeded }) => (exceeded ? name : [])).join(",") || undefined,
        reason,
        waived: allowed && decision.notInPlan ? "not_in_plan" : undefined,
        status: requestId && !allowed ? refusalStatus(reason) : undefined,
        retryAfterMs: allowed ? undefined : decision.retryAfterMs,
      }),
      nowMs,
    );
  else if (log.isVerbose && !requestId)
    log.request(() => ({
      policy,
      key,
      reason,
      cost: Object.fromEntries(limits.map(({ name }, index) => [name, costs[index]])),
    }));
}
