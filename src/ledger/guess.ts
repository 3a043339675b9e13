/**
 * Decides a check before the Worker knows the key's class. The Worker sends one check for each class, and the ledger
 * uses the one for the key's last class. The Worker refunds the charge if its look-up finds another class.
 */
import { type CheckInput, decide, type Verdict } from "./decide.ts";
import { nextEventAtMs } from "./events.ts";
import type { Ledger, Step } from "./ledger.ts";

export interface GuessInput {
  readonly checks: readonly CheckInput[];
  /** The class to take for a key that has had none. */
  readonly defaultClass: string | undefined;
}

export interface Guessed {
  readonly class: string | undefined;
  readonly verdict: Verdict;
}

/** The result is null, and the ledger stays as it was, unless a refund could undo all that the check does. */
export function guess(
  ledger: Ledger,
  { checks, defaultClass }: GuessInput,
  nowMs: number,
): Step<Guessed | null> {
  const name = ledger.class ?? defaultClass;
  const check = checks.find(({ plan }) => plan.class === name);
  const step = check && decide(ledger, check, nowMs);
  if (!step || !canBeUndone(ledger, step, nowMs)) return { ledger, result: null, change: "none" };
  return { ...step, result: { class: name, verdict: step.result } };
}

/** A refusal has no refund, so it must change nothing. A charge must not wait, draw credit or raise an event. */
function canBeUndone(before: Ledger, { ledger, result, change }: Step<Verdict>, nowMs: number): boolean {
  if (result.outcome !== "allowed") return change === "none";
  return result.waitMs === 0 && creditIn(ledger) === creditIn(before) && nextEventAtMs(ledger) > nowMs;
}

function creditIn({ quotas = [] }: Ledger): number {
  return quotas.reduce((sum, { credit }) => sum + credit, 0);
}
