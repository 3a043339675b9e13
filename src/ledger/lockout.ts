/**
 * A lock-out refuses a key for a fixed time after it has gone over a limit.
 *
 * A run of refusals starts only one lock-out. The ledger keeps an ended lock-out until the key is next charged, and no
 * other starts before then. So the wait that a refusal states stays true, however often the client tries meanwhile.
 */
import { isSlots, type Limit } from "../algorithms/algorithm.ts";
import type { CheckInput, Judgement } from "./decide.ts";
import { RETRY_IN_FLIGHT_MS } from "./in-flight.ts";
import { type Draft, isPause, type Ledger } from "./ledger.ts";

/**
 * The time left in the key's lock-out, under a rule whose own lock-out lasts `lockoutMs`. A shorter setting shortens a
 * running lock-out, and a rule without one ignores it.
 */
export function lockedForMs({ lockout, atMs }: Ledger, lockoutMs = 0): number {
  return lockout ? Math.max(0, Math.min(lockout.untilMs, lockout.sinceMs + lockoutMs) - atMs) : 0;
}

/** Starts or drops the draft's lock-out as the limits' judgement requires, and refuses the check while one runs. */
export function applyLockout(
  draft: Draft,
  limits: readonly Limit[],
  { costs, lockoutMs, isTentative }: CheckInput,
  judged: Judgement,
): Judgement {
  const { atMs } = draft;
  const mayChange = lockoutMs && !isTentative;
  if (mayChange && !draft.lockout && judged.outcome === "over_limit") {
    const names = overspent(draft, limits, judged);
    if (names.length > 0) draft.lockout = { sinceMs: atMs, untilMs: atMs + lockoutMs, names };
  }
  const { lockout } = draft;
  if (!lockout || judged.outcome === "blocked" || judged.outcome === "too_costly") return judged;

  const leftMs = lockedForMs(draft, lockoutMs);
  if (leftMs === 0) {
    const isCharged = judged.outcome === "allowed" && costs.some(Boolean);
    if (isCharged && (mayChange || lockout.untilMs <= atMs)) draft.lockout = undefined;
    return judged;
  }
  return {
    outcome: "over_limit",
    waitMs: Math.max(leftMs, judged.outcome === "allowed" ? 0 : judged.waitMs),
    shortMs: limits.map(({ name }, index) =>
      Math.max(judged.shortMs[index] ?? 0, lockout.names.includes(name) ? leftMs : 0),
    ),
    isLockedOut: true,
  };
}

/**
 * The names of the limits that refused because the key has spent too much. A pause, a taken slot and the estimates of
 * calls in flight also refuse, but they pass by themselves and are no reason for a penalty.
 */
function overspent({ queue }: Ledger, limits: readonly Limit[], { shortMs, reserved }: Judgement): string[] {
  if (queue.some(isPause)) return [];
  return limits
    .filter((limit, index) => {
      const excusedMs = reserved?.[index] ? RETRY_IN_FLIGHT_MS : 0;
      return !isSlots(limit) && (shortMs[index] ?? 0) > excusedMs;
    })
    .map(({ name }) => name);
}
