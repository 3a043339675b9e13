import type { CheckInput, LimitReading, Verdict } from "../ledger/decide.ts";
import { samePlan } from "../ledger/plan.ts";

/** So a refund or reset made elsewhere is seen within this time. */
const LONGEST_MS = 1000;
/** Under `global`, how long a busy isolate that was refused may leave the owner alone. */
const BACK_OFF_MS = 750;
/** Different costs remembered per key. */
const MAX_REMEMBERED = 4;

interface Refusal {
  readonly ask: CheckInput;
  readonly verdict: Verdict;
  readonly receivedAtMs: number;
  readonly untilMs: number;
}

/**
 * One key's recent refusals, for answering a flood without its owner. Only the very same question is
 * answered: another cost might fit, and another class or multiplier is another plan.
 */
export class Refusals {
  #remembered: Refusal[] = [];

  recall(ask: CheckInput, nowMs: number): Verdict | undefined {
    const refusal = this.#remembered.find((known) => nowMs < known.untilMs && sameCheck(known.ask, ask));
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
   * Takes a verdict that the owner gave at some time between `sentAtMs` and `nowMs`. The memory of a refusal ends as
   * if it was the first, and the wait it reports as if it was the last, so that neither errs against the caller.
   * An isolate that `backsOff` keeps it longer than the wait.
   */
  note(ask: CheckInput, verdict: Verdict, sentAtMs: number, nowMs: number, backsOff = false): void {
    if (verdict.outcome === "allowed" || !ask.costs.some(Boolean)) {
      this.forget();
      return;
    }
    const untilMs = Math.min(
      Math.max(sentAtMs + verdict.waitMs, backsOff ? nowMs + backOffMs(verdict) : 0),
      sentAtMs + Math.min(LONGEST_MS, verdict.steadyForMs),
    );
    const others = this.#remembered.filter((known) => !sameCheck(known.ask, ask)).slice(1 - MAX_REMEMBERED);
    const told = { ...verdict, waitMs: Math.max(verdict.waitMs, untilMs - nowMs) };
    this.#remembered = [...others, { ask, verdict: told, receivedAtMs: nowMs, untilMs }];
  }

  forget(): void {
    if (this.#remembered.length > 0) this.#remembered = [];
  }
}

export function aged(readings: readonly LimitReading[], ageMs: number): LimitReading[] {
  return readings.map((reading) => ({ ...reading, resetAfterMs: Math.max(0, reading.resetAfterMs - ageMs) }));
}

/** No longer than half the time in which the limit that refused would be whole, so that no refill is wasted. */
function backOffMs({ readings }: Verdict): number {
  return readings.reduce(
    (ms, { shortMs, resetAfterMs }) => (shortMs ? Math.min(ms, Math.floor(resetAfterMs / 2)) : ms),
    BACK_OFF_MS,
  );
}

function sameCheck(a: CheckInput, b: CheckInput): boolean {
  return (
    a.maxDelayMs === b.maxDelayMs &&
    a.costs.every((cost, at) => cost === b.costs[at] && a.guesses?.[at] === b.guesses?.[at]) &&
    samePlan(a.plan, b.plan)
  );
}
