/**
 * Runs several checks that a request must pass together, such as the policies of a route.
 *
 * A guard is a policy that is checked before the others. It keeps its charge even if a later check refuses.
 */
import type { Policy } from "../config/model.ts";
import { type Authentication, holderIn } from "../keys/authenticate.ts";
import { andThen, type Caller } from "../runtime.ts";
import type { CheckRequest } from "./check-request.ts";
import type { CheckResult, Limiter } from "./limiter.ts";

export interface PolicyCheck {
  readonly policy: Policy;
  /** Present if the check involves an API key. Any result other than a denial lets the caller in. */
  readonly authenticate?: (() => Promise<Authentication>) | undefined;
  /** Builds the check request when the chain reaches it. If the policy counts by API key, `authenticate` has run. */
  checkRequest(): CheckRequest | Promise<CheckRequest>;
}

/** One step of a chain. A step that verifies an API key returns undefined if the caller may go on. */
type Step = () => Promise<CheckResult | undefined>;

/**
 * Runs the checks one after another, so that an early refusal saves the look-ups and Durable Object calls of the
 * later ones. The chain stops at the first refusal, which is then the last result. After a refusal or an exception,
 * the earlier checks are refunded.
 *
 * `checks` must be sorted with `byCheckOrder`. API keys are verified after the guards that need no API key, and
 * before everything else.
 */
export function checkChain(
  limiter: Limiter,
  checks: readonly PolicyCheck[],
  caller: Caller,
  sizeBytes = 0,
): Promise<CheckResult[]> {
  // A policy with `class_from` or `share_by` shares the look-up of the policy that it names, even if nothing is cached.
  const lookUps: CheckRequest["lookUps"] = checks.some(({ policy }) => policy.classFrom ?? policy.shareBy)
    ? new Map()
    : undefined;
  const checkSteps = checks.map((check, at): Step => {
    const metricsContext = { sizeBytes, hasNext: at + 1 < checks.length };
    return () =>
      andThen(check.checkRequest(), (request) =>
        limiter.check(lookUps ? { ...request, lookUps } : request, caller, metricsContext),
      );
  });
  return checks.some(({ authenticate }) => authenticate)
    ? checkWithApiKeys(limiter, checks, checkSteps, caller)
    : allOrNothing(checkSteps, caller);
}

async function checkWithApiKeys(
  limiter: Limiter,
  checks: readonly PolicyCheck[],
  checkSteps: readonly Step[],
  caller: Caller,
): Promise<CheckResult[]> {
  const customers: (string | undefined)[] = [];
  const verifySteps: Step[] = [];
  for (const [at, { policy, authenticate }] of checks.entries()) {
    if (!authenticate) continue;
    verifySteps.push(async () => {
      const found = await authenticate();
      customers[at] = holderIn(found)?.customer;
      return typeof found === "string" ? limiter.deny(policy, found, caller) : undefined;
    });
  }
  const guardsBeforeApiKeys = checks.filter(({ policy }) => policy.guard && !policy.usesApiKey).length;

  const steps = checkSteps.toSpliced(guardsBeforeApiKeys, 0, ...verifySteps);
  const results = await allOrNothing(steps, caller);
  // A denial takes the position of a check that never ran. Its `key` is empty, and it must get no customer.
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
