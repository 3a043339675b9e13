/** Serves routes with `respond: usage`, where customers read their own usage. */
import type { Policy } from "../config/model.ts";
import { HttpError, refusal } from "../http/problem.ts";
import { refund } from "../limiter/chain.ts";
import type { CheckResult, Limiter } from "../limiter/limiter.ts";
import type { Caller } from "../runtime.ts";
import type { Decision } from "../types.ts";
import { usageOf } from "../usage/rows.ts";

/** Answers with the caller's usage under `policy`. The route's policies have already allowed the request at no cost. */
export async function ownUsage(
  limiter: Limiter,
  policy: Policy,
  results: readonly CheckResult[],
  caller: Caller,
): Promise<Response> {
  try {
    const decision = results.find((result) => result.decision.policy === policy.name)?.decision as Decision;
    if (decision.reason === "skipped") return refuseWithoutKey(policy, decision);
    const { key } = decision;
    const subject = { policy, key, classOrigin: { name: decision.class ?? undefined } };
    const { statement, resolution } = await limiter.admin.statement(subject, caller).catch(() => {
      throw new HttpError(503, "Usage cannot be read at the moment.");
    });
    const usage = usageOf({ policy: policy.name, key }, resolution, statement);
    return Response.json(usage, { headers: { "cache-control": "no-store" } });
  } finally {
    // Only a guard (a policy that counts every attempt) charges on this route. A slot that it took must be freed.
    caller.waitUntil(refund(results.filter(({ reservation }) => reservation?.holdsSlot)));
  }
}

/** Refuses a request that has no key. `when_missing: pass` allowed it without counting it, so it has no usage. */
function refuseWithoutKey({ usesApiKey, keyParts }: Policy, decision: Decision): Response {
  if (usesApiKey) return refusal({ ...decision, reason: "unauthorized" }, {});
  throw new HttpError(
    400,
    `Usage is kept by ${keyParts.map(({ name }) => name).join(" and ")}, which this request lacks.`,
  );
}
