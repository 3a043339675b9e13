/** The input of the limiter: whose limits to check, and how much to charge. */
import { isSlots } from "../algorithms/algorithm.ts";
import type { Rule } from "../config/model.ts";
import type { Classed, ClassOrigin } from "../policy/class-origin.ts";
import type { Resolution } from "../policy/resolver.ts";
import type { Wanted } from "../policy/rights.ts";
import type { Target } from "./backends.ts";

/** Says whose limits are checked. */
export interface CheckSubject extends Target {
  /** True if a key part is absent, and the policy lets such requests pass uncounted. */
  readonly skipped?: boolean;
  /** A limit that came with the call, in place of the policy's own. It needs a `scope`. */
  readonly rule?: Rule | undefined;
  /** Where the class comes from, under `class_from`. If it is absent, the key or its ledger must tell. */
  readonly classOrigin?: ClassOrigin | undefined;
  /** The look-ups that the checks of one request share, by policy and key. */
  readonly lookUps?: Map<string, Promise<Resolution>> | undefined;
}

/**
 * A validated check, from the gateway or from any API. It says who is charged, how much, and how long they can wait.
 */
export interface CheckRequest extends CheckSubject {
  /** Returns the amount to charge. It is a function because the rule is known only after the key's class is. */
  amountUnder(rule: Rule): Amount | Promise<Amount>;
  /** Returns what the request asks of the plan. Absent if neither its route nor its policy restricts that. */
  readonly wantedUnder?: ((rule: Rule) => Wanted | Promise<Wanted>) | undefined;
  readonly maxDelayMs?: number | undefined;
  /** The request's key under the policy that `share_by` names. */
  readonly tenant?: Classed | undefined;
}

/** What a check charges. Each list has one entry for each of the rule's limits. */
export interface Amount {
  readonly costs: readonly number[];
  /** Asks the ledger to keep a record of the charge until it is settled. Taking a concurrency slot implies this. */
  readonly hold?: boolean | undefined;
  /** True if the costs are all 0 and nothing will settle them. Such a check only reads, and changes nothing. */
  readonly isLook?: boolean | undefined;
  /** Marks the costs that are only upper estimates. It is present only if there is one, and it implies `hold`. */
  readonly guesses?: readonly boolean[] | undefined;
}

export function takesSlot({ plan }: Rule, costs: readonly number[]): boolean {
  return plan.limits.some((limit, index) => isSlots(limit) && costs[index]);
}

/** False if the decision needs no counting, because the request is skipped or the rule has `mode: block`. */
export function needsLedger({ skipped }: CheckSubject, { mode }: Rule): boolean {
  return !skipped && mode !== "block";
}
