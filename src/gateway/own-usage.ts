import type { Policy } from "../config/model.ts";
import { HttpError, refusal } from "../http/problem.ts";
import { refund } from "../limiter/chain.ts";
import type { CheckResult, Limiter } from "../limiter/limiter.ts";
import type { Caller } from "../runtime.ts";
import type { Decision } from "../types.ts";
import { usageOf } from "../usage/rows.ts";

/** The answer of `respond: usage`, to a request that its route's policies have let by at no cost. */
export async function ownUsage(
  limiter: Limiter,
  policy: Policy,
  results: readonly CheckResult[],
  caller: Caller,
): Promise<Response> {
  try {
    const decision = results.find((result) => result.decision.policy === policy.name)?.decision as Decision;
    if (decision.reason === "skipped") return nobody(policy, decision);
    const { key } = decision;
    const { statement, resolution } = await limiter.admin.statement({ policy, key }, caller).catch(() => {
      throw new HttpError(503, "Usage cannot be read at the moment.");
    });
    const usage = usageOf({ policy: policy.name, key }, resolution, statement);
    return Response.json(usage, { headers: { "cache-control": "no-store" } });
  } finally {
    // Only a guard has taken anything, and that may be a slot.
    caller.waitUntil(refund(results.filter(({ reservation }) => reservation?.holdsSlot)));
  }
}

/** Under `when_missing: pass`, a request with no key is counted nowhere. */
function nobody({ usesApiKey, keyParts }: Policy, decision: Decision): Response {
  if (usesApiKey) return refusal({ ...decision, reason: "unauthorized" }, {});
  throw new HttpError(
    400,
    `Usage is kept by ${keyParts.map(({ name }) => name).join(" and ")}, which this request lacks.`,
  );
}
