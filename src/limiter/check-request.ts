/** What the limiter is asked. */
import { isSlots } from "../algorithms/algorithm.ts";
import type { Rule } from "../config/model.ts";
import type { Target } from "./backends.ts";

/** Whose limits are meant. */
export interface CheckSubject extends Target {
  /** A key part is absent, and the policy lets such requests pass. */
  readonly skipped?: boolean;
  /** A limit that came with the call, in place of the policy's own. It needs a `scope`. */
  readonly rule?: Rule | undefined;
}

/** A check from any entrance, once its input is known to be valid: who, how much, and how long they will wait. */
export interface CheckRequest extends CheckSubject {
  /** Which rule applies is not known before the class is. */
  amountUnder(rule: Rule): Amount | Promise<Amount>;
  readonly maxDelayMs?: number | undefined;
}

/** How much, with one entry for each of a rule's limits. */
export interface Amount {
  readonly costs: readonly number[];
  /** Have the ledger keep the charge until it is settled. Taking a slot implies it. */
  readonly hold?: boolean | undefined;
  /** Which costs are only an upper guess. Present only if one is, and then it implies `hold`. */
  readonly guesses?: readonly boolean[] | undefined;
}

export function takesSlot({ plan }: Rule, costs: readonly number[]): boolean {
  return plan.limits.some((limit, index) => isSlots(limit) && costs[index]);
}

/** False if the answer is known without counting: the request is skipped, or the rule has `mode: block`. */
export function needsLedger({ skipped }: CheckSubject, { mode }: Rule): boolean {
  return !skipped && mode !== "block";
}
