/** Implements `mode: shadow`, in which a rule counts and reports but never refuses or delays a request. */
import type { Rule } from "../config/model.ts";
import type { Decision } from "../types.ts";

interface ModeEffect extends Pick<Decision, "allowed" | "reason"> {
  /** How long an allowed request waits for its scheduled time. */
  readonly delayMs: number;
}

/** Applies the rule's mode to the reason that its limits gave. Shadow mode does not waive an operator's block. */
export function applyMode(rule: Rule, found: Decision["reason"], waitMs = 0): ModeEffect {
  const passes = found === "under_limit" || found === "skipped";
  if (!isShadow(rule) || found === "blocked")
    return { allowed: passes, reason: found, delayMs: passes ? waitMs : 0 };
  return { allowed: true, reason: passes || found === "unavailable" ? found : "shadow", delayMs: 0 };
}

/** Handles a request whose key or cost cannot be read. Throws `error`, or in shadow mode returns `instead`. */
export function waive<T>(rule: Rule, error: unknown, instead: T): T {
  if (isShadow(rule)) return instead;
  throw error;
}

function isShadow({ mode }: Rule): boolean {
  return mode === "shadow";
}
