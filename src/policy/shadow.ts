/** All that `mode: shadow` means: the rule counts and reports, but turns nothing away and holds nothing up. */
import type { Rule } from "../config/model.ts";
import type { Decision } from "../types.ts";

interface Fate extends Pick<Decision, "allowed" | "reason"> {
  /** How long an allowed request waits for its turn. */
  readonly delayMs: number;
}

/** What becomes of a request, given what its limits found. A block is an operator's order, and always stands. */
export function applyMode(rule: Rule, found: Decision["reason"], turnInMs = 0): Fate {
  const passes = found === "under_limit" || found === "skipped";
  if (!isShadow(rule) || found === "blocked")
    return { allowed: passes, reason: found, delayMs: passes ? turnInMs : 0 };
  return { allowed: true, reason: passes || found === "unavailable" ? found : "shadow", delayMs: 0 };
}

/** For a request whose key or cost cannot be read: throws the fault, or in shadow gives `instead`. */
export function waive<T>(rule: Rule, fault: unknown, instead: T): T {
  if (isShadow(rule)) return instead;
  throw fault;
}

function isShadow({ mode }: Rule): boolean {
  return mode === "shadow";
}
