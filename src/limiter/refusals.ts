import type { Ask, Reading, Verdict } from "../algorithms/decide.ts";
import { samePlan } from "../algorithms/ledger.ts";

/** So a refund or reset made elsewhere is seen within this time. */
const LONGEST_MS = 1000;
/** Different costs remembered per key. */
const MAX_REMEMBERED = 4;

interface Refusal {
  readonly ask: Ask;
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

  recall(ask: Ask, nowMs: number): Verdict | undefined {
    const refusal = this.#remembered.find((known) => nowMs < known.untilMs && sameAsk(known.ask, ask));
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
   * The owner decided at some time between `sentAtMs` and `nowMs`. The memory ends as if it was the
   * first, and the wait it reports as if it was the last, so that neither errs against the caller.
   * `pauseMs` keeps it longer than the wait.
   */
  remember(ask: Ask, verdict: Verdict, sentAtMs: number, nowMs: number, pauseMs: number): void {
    const wantsSlot = ask.plan.limits.some(
      ({ algorithm }, at) => algorithm === "concurrency" && verdict.readings[at]?.shortMs,
    );
    if (wantsSlot) return;
    const untilMs = Math.min(
      Math.max(sentAtMs + verdict.waitMs, nowMs + pauseMs),
      sentAtMs + Math.min(LONGEST_MS, verdict.steadyForMs),
    );
    const others = this.#remembered.filter((known) => !sameAsk(known.ask, ask)).slice(1 - MAX_REMEMBERED);
    const told = { ...verdict, waitMs: Math.max(verdict.waitMs, untilMs - nowMs) };
    this.#remembered = [...others, { ask, verdict: told, receivedAtMs: nowMs, untilMs }];
  }

  forget(): void {
    if (this.#remembered.length > 0) this.#remembered = [];
  }
}

export function aged(readings: readonly Reading[], ageMs: number): Reading[] {
  return readings.map((reading) => ({ ...reading, resetAfterMs: Math.max(0, reading.resetAfterMs - ageMs) }));
}

function sameAsk(a: Ask, b: Ask): boolean {
  return (
    a.maxDelayMs === b.maxDelayMs &&
    a.costs.every((cost, at) => cost === b.costs[at]) &&
    samePlan(a.plan, b.plan)
  );
}
