/** Checks that a request must pass together, as a route's policies are. */
import type { Policy } from "../config/model.ts";
import { type Authentication, holderIn } from "../keys/authenticate.ts";
import { andThen, type Caller } from "../runtime.ts";
import type { CheckRequest } from "./check-request.ts";
import type { CheckResult, Limiter } from "./limiter.ts";

export interface PolicyCheck {
  readonly policy: Policy;
  /** Present if the check has to do with an API key. Anything but a denial lets the caller in. */
  readonly authenticate?: (() => Promise<Authentication>) | undefined;
  /** Made only when its turn comes. If the policy counts by API key, that is after `authenticate`. */
  checkRequest(): CheckRequest | Promise<CheckRequest>;
}

/** Gives undefined if it has nothing to report. */
type Step = () => Promise<CheckResult | undefined>;

/**
 * All or nothing. One check follows another, so that an earlier one shields the look-ups and owners of a later
 * one. The first refusal is the last outcome, and refunds those before it, as a throw does.
 *
 * `links` are in the order of `byTurn`. API keys are verified after the guards that need none, and before the rest.
 */
export function checkChain(
  limiter: Limiter,
  policyChecks: readonly PolicyCheck[],
  caller: Caller,
  sizeBytes = 0,
): Promise<CheckResult[]> {
  const checks = policyChecks.map((policyCheck, at): Step => {
    const metricsContext = { sizeBytes, hasNext: at + 1 < policyChecks.length };
    return () =>
      andThen(policyCheck.checkRequest(), (checkRequest) =>
        limiter.check(checkRequest, caller, metricsContext),
      );
  });
  return policyChecks.some(({ authenticate }) => authenticate)
    ? withKeysVerified(limiter, policyChecks, checks, caller)
    : allOrNothing(checks, caller);
}

async function withKeysVerified(
  limiter: Limiter,
  policyChecks: readonly PolicyCheck[],
  checks: readonly Step[],
  caller: Caller,
): Promise<CheckResult[]> {
  const customers: (string | undefined)[] = [];
  const verifications: Step[] = [];
  for (const [at, { policy, authenticate }] of policyChecks.entries()) {
    if (!authenticate) continue;
    verifications.push(async () => {
      const found = await authenticate();
      customers[at] = holderIn(found)?.customer;
      return typeof found === "string" ? limiter.deny(policy, found, caller) : undefined;
    });
  }
  const firstGuards = policyChecks.filter(({ policy }) => policy.guard && !policy.usesApiKey).length;

  const results = await allOrNothing(checks.toSpliced(firstGuards, 0, ...verifications), caller);
  // A denial has no key, and so no customer, though it stands where a link's outcome would.
  for (const [at, { decision }] of results.entries())
    if (customers[at] !== undefined && decision.key) decision.customer = customers[at];
  return results;
}

async function allOrNothing(steps: readonly Step[], caller: Caller): Promise<CheckResult[]> {
  const results: CheckResult[] = [];
  let hasPassed = false;
  try {
    for (const step of steps) {
      const result = await step();
      if (!result) continue;
      results.push(result);
      if (!result.decision.allowed) return results;
    }
    hasPassed = true;
    return results;
  } finally {
    if (!hasPassed && results.some(({ reservation }) => reservation)) caller.waitUntil(refund(results));
  }
}

/** Takes back the charges of a request that will not go ahead. A guard keeps its own, and frees only its slots. */
export async function refund(results: readonly CheckResult[]): Promise<void> {
  await Promise.all(results.map(({ reservation }) => reservation?.cancel()));
}
