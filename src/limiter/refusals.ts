/** Remembers a key's recent refusals, so that an isolate can refuse a flood without calling the Durable Object. */
import type { CheckInput, LimitReading, Verdict } from "../ledger/decide.ts";
import { samePlan } from "../ledger/plan.ts";

/** A refusal is remembered for at most this long, so that a refund or reset made elsewhere is soon noticed. */
const LONGEST_MS = 1000;
/** Under `type: global`, a busy isolate that was refused may go this long without calling the Durable Object. */
const BACK_OFF_MS = 750;
/** The most refusals that are remembered for one key. */
const MAX_REMEMBERED = 4;

interface Refusal {
  readonly check: CheckInput;
  readonly verdict: Verdict;
  readonly receivedAtMs: number;
  readonly untilMs: number;
}

/**
 * A refusal is repeated only for an identical check. Another cost might fit, and another class or multiplier means
 * other limits.
 */
export class Refusals {
  #remembered: Refusal[] = [];

  recall(check: CheckInput, nowMs: number): Verdict | undefined {
    const refusal = this.#remembered.find((known) => nowMs < known.untilMs && sameCheck(known.check, check));
    if (!refusal) return undefined;
    const { verdict } = refusal;
    const ageMs = nowMs - refusal.receivedAtMs;
    return {
      ...verdict,
      waitMs: Math.max(1, verdict.waitMs - ageMs),
      readings: aged(verdict.readings, ageMs),
    };
  }

  /**
   * Remembers a refusal. An allowed check, or one of cost 0, clears the memory instead.
   *
   * The Durable Object decided at some time between `sentAtMs` and `nowMs`. The memory expires as if that was at
   * `sentAtMs`, so that it never refuses a check that would pass. The reported wait counts from `nowMs`, so that a
   * caller never retries too early. With `backsOff`, the refusal may be kept for longer than its wait.
   */
  note(check: CheckInput, verdict: Verdict, sentAtMs: number, nowMs: number, backsOff = false): void {
    if (verdict.outcome === "allowed" || !check.costs.some(Boolean)) {
      this.forget();
      return;
    }
    const backOffUntilMs = backsOff ? nowMs + backOffMs(verdict) : 0;
    const staleAtMs = sentAtMs + Math.min(LONGEST_MS, verdict.steadyForMs);
    const untilMs = Math.min(Math.max(sentAtMs + verdict.waitMs, backOffUntilMs), staleAtMs);
    const others = this.#remembered
      .filter((known) => !sameCheck(known.check, check))
      .slice(-(MAX_REMEMBERED - 1));
    const reported = { ...verdict, waitMs: Math.max(verdict.waitMs, untilMs - nowMs) };
    this.#remembered = [...others, { check, verdict: reported, receivedAtMs: nowMs, untilMs }];
  }

  forget(): void {
    if (this.#remembered.length > 0) this.#remembered = [];
  }
}

/** Returns the readings as they stand `ageMs` later, when each reset is that much closer. */
export function aged(readings: readonly LimitReading[], ageMs: number): LimitReading[] {
  return readings.map((reading) => ({ ...reading, resetAfterMs: Math.max(0, reading.resetAfterMs - ageMs) }));
}

/** The back-off is at most half the time that the refusing limit needs to refill, so that no refill is wasted. */
function backOffMs({ readings }: Verdict): number {
  return readings.reduce(
    (ms, { shortMs, resetAfterMs }) => (shortMs ? Math.min(ms, Math.floor(resetAfterMs / 2)) : ms),
    BACK_OFF_MS,
  );
}

function sameCheck(a: CheckInput, b: CheckInput): boolean {
  return (
    a.maxDelayMs === b.maxDelayMs &&
    a.lockoutMs === b.lockoutMs &&
    a.isTentative === b.isTentative &&
    a.costs.every((cost, at) => cost === b.costs[at] && a.guesses?.[at] === b.guesses?.[at]) &&
    samePlan(a.plan, b.plan)
  );
}
