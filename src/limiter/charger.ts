/**
 * Charges a check under its key's class. If the class has to be looked up, the charge is made during the look-up where
 * that is safe, which saves the request a trip. No such charge stands until the look-up has confirmed its class.
 */
import { isSlots } from "../algorithms/algorithm.ts";
import type { Rule } from "../config/model.ts";
import { classFor } from "../policy/precedence.ts";
import type { Resolution } from "../policy/resolver.ts";
import { notInPlan } from "../policy/rights.ts";
import { applyMode } from "../policy/shadow.ts";
import type { Caller } from "../runtime.ts";
import type { NotInPlan } from "../types.ts";
import type { BackendResult, CheckOperation } from "./backend.ts";
import { type Amount, type CheckRequest, needsLedger, takesSlot } from "./check-request.ts";
import type { Decider } from "./decider.ts";
import type { Guess } from "./guess.ts";
import type { Resolvers } from "./resolvers.ts";
import { newHoldId } from "./ticket.ts";

/** A guess carries the limits of every class, so a policy with more classes than this makes none. */
const MAX_GUESSED_CLASSES = 32;

/** What a check was charged under one class. */
export interface Charge {
  readonly resolution: Resolution;
  readonly costs: readonly number[];
  /** Undefined if no ledger was needed, or if it could not be reached. */
  readonly result?: BackendResult | undefined;
  /** What the plan lacks. Nothing is then charged, except in shadow mode. */
  readonly lack?: NotInPlan | undefined;
  /** True if the check could have waited for a slot, but was made under an expired class and so did not. */
  readonly hasSkippedQueue?: boolean;
}

interface Circumstances {
  /** The class is an old one from the cache, and is being looked up again. */
  readonly isClassExpired?: boolean;
  readonly guess?: Guess | undefined;
}

export class Charger {
  readonly #resolvers: Resolvers;
  readonly #decider: Decider;

  constructor(resolvers: Resolvers, decider: Decider) {
    this.#resolvers = resolvers;
    this.#decider = decider;
  }

  charge(request: CheckRequest, caller: Caller): Promise<Charge> {
    const { policy, key, rule, skipped } = request;
    const cached = rule || skipped ? undefined : this.#resolvers.for(policy).cached(key);
    if (!cached) return this.#underUnknownClass(request, caller);
    return cached.isFresh
      ? this.#under(cached.resolution, request, caller)
      : this.#underExpiredClass(cached.resolution, request, caller);
  }

  /** Looks up the class, and meanwhile lets the ledger guess it. */
  async #underUnknownClass(request: CheckRequest, caller: Caller): Promise<Charge> {
    const { policy, key, rule, skipped } = request;
    const mustRead = !rule && !skipped && this.#resolvers.for(policy).readsOnlyClass(key);
    const resolving = this.#resolvers.resolve(request, caller);
    const checks = mustRead ? checkForEachClass(request) : undefined;
    const guess =
      checks && this.#decider.guess(request, { checks, defaultClass: policy.defaultClass }, caller);
    try {
      return await this.#under(await resolving, request, caller, { guess });
    } finally {
      guess?.drop();
    }
  }

  /**
   * A cached class that has expired is nearly always still right, so the key is charged under it during the look-up. The
   * check is made again in three cases:
   *
   * - The class has changed. The first charge is then cancelled.
   * - The check was refused under a rule with `lockout`. Only a refusal under the confirmed class may start a lock-out.
   * - The check has to wait for a slot. It joins the queue only under the confirmed class, so that it never waits twice.
   */
  async #underExpiredClass(expired: Resolution, request: CheckRequest, caller: Caller): Promise<Charge> {
    const resolving = this.#resolvers.resolve(request, caller);
    const provisional = await this.#under(expired, request, caller, { isClassExpired: true }).catch(
      () => undefined,
    );
    const resolution = await resolving;
    if (provisional?.resolution.rule === resolution.rule && isFinal(provisional))
      return { ...provisional, resolution };
    if (provisional?.result?.reservation) caller.waitUntil(provisional.result.reservation.cancel());
    return this.#under(resolution, request, caller);
  }

  async #under(
    resolution: Resolution,
    request: CheckRequest,
    caller: Caller,
    { isClassExpired = false, guess }: Circumstances = {},
  ): Promise<Charge> {
    const { rule } = resolution;
    const wanted = rule.mode === "block" ? undefined : request.wantedUnder?.(rule);
    const lack = wanted && notInPlan(request.policy, resolution, await wanted);
    if (!needsLedger(request, rule) || (lack && !applyMode(rule, "not_in_plan").allowed))
      return { resolution, costs: [], lack };
    const amount = request.amountUnder(rule);
    let check = checkOf(request, resolution, amount instanceof Promise ? await amount : amount);
    const { costs } = check;
    if (rule.lockoutMs && (isClassExpired || resolution.classFailed)) check = { ...check, isTentative: true };

    const passesAnyway = applyMode(rule, "unavailable").allowed;
    const needsSlot = check.holdId !== undefined && takesSlot(rule, costs);
    // Shadow mode delays nobody, so such a request does not join the queue.
    const mayQueue = needsSlot && check.maxDelayMs > 0 && !passesAnyway;
    if (mayQueue) check = isClassExpired ? { ...check, maxDelayMs: 0 } : { ...check, waits: true };
    if (needsSlot && request.tenant)
      check = { ...check, tenant: await this.#resolvers.tenantOf(request.tenant, request.lookUps, caller) };
    const result = await this.#decider.decide(request, check, caller, passesAnyway, guess);
    return { resolution, costs, lack, hasSkippedQueue: mayQueue && isClassExpired, result };
  }
}

function checkOf(
  request: CheckRequest,
  { rule, plan }: Pick<Resolution, "rule" | "plan">,
  { costs, hold, guesses, isLook }: Amount,
): CheckOperation {
  let check: CheckOperation = {
    kind: "check",
    plan,
    costs,
    maxDelayMs: request.maxDelayMs ?? rule.maxDelayMs,
  };
  if (hold || guesses || takesSlot(rule, costs))
    check = { ...check, holdId: newHoldId(), ...(guesses && { guesses }) };
  else if (isLook) check = { ...check, isLook };
  return rule.lockoutMs ? { ...check, lockoutMs: rule.lockoutMs } : check;
}

/**
 * The check that each class would make. Undefined unless all are plain: their costs are known without the body, they
 * hold nothing, and no plan can forbid the request.
 */
function checkForEachClass(request: CheckRequest): CheckOperation[] | undefined {
  const { classes, topLevel, defaultClass } = request.policy;
  if (request.wantedUnder || classes.size > MAX_GUESSED_CLASSES) return undefined;
  // Under an allow-list, a stranger must cost no Durable Object call.
  if (classFor(request.policy, undefined).rule.mode === "block") return undefined;
  const rules = [...classes.values(), ...(defaultClass === undefined ? [topLevel] : [])].filter(
    ({ mode }) => mode !== "block",
  );
  if (!rules.every(countsRequestsAlone)) return undefined;
  const checks = rules.map((rule) =>
    checkOf(request, { rule, plan: rule.plan }, request.amountUnder(rule) as Amount),
  );
  return checks.some(({ holdId }) => holdId) ? undefined : checks;
}

/**
 * True if the rule counts only requests, so that `amountUnder` answers at once. A dynamic or adaptive limit makes it
 * false, because a refund does not remove the demand that such a limit has recorded.
 */
function countsRequestsAlone({ strategies, plan }: Rule): boolean {
  return (
    strategies.every((each) => each === "requests") &&
    !plan.limits.some(isSlots) &&
    !plan.dynamic &&
    !plan.adaptive
  );
}

/** Whether a charge under an expired class can stand, once that class is confirmed. */
function isFinal({ resolution, result, hasSkippedQueue }: Charge): boolean {
  const verdict = result?.verdict;
  if (!verdict || verdict.outcome === "allowed") return true;
  const mayStartLockout =
    resolution.rule.lockoutMs !== undefined && verdict.outcome === "over_limit" && !verdict.isLockedOut;
  return !hasSkippedQueue && !mayStartLockout;
}
