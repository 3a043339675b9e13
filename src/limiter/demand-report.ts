/**
 * A `dynamic` or `adaptive` limit follows demand, so its Durable Object must also hear of the checks that an isolate
 * decided by itself. This file adds those checks up until they are sent.
 */
import type { CheckInput, Verdict } from "../ledger/decide.ts";
import type { OperationOf } from "../ledger/operations.ts";

/** The demand on one key that its Durable Object has not been told about yet. */
export class DemandReport {
  #unsent: OperationOf<"demand"> | undefined;

  /** Counts a check. Returns true if it began a new report, in which case the caller must arrange to send it. */
  add({ plan, costs: [cost = 0] }: CheckInput, verdict: Verdict): boolean {
    if (verdict.outcome === "blocked" || !(plan.dynamic || plan.adaptive)) return false;
    const earlier = this.#unsent;
    const refused = verdict.readings[0]?.shortMs ? cost : 0;
    this.#unsent = {
      kind: "demand",
      plan,
      admitted: (earlier?.admitted ?? 0) + cost - refused,
      refused: (earlier?.refused ?? 0) + refused,
      atMs: earlier?.atMs ?? verdict.atMs,
    };
    return !earlier;
  }

  /** Removes and returns the unsent report, as a list of one operation or none. */
  take(): OperationOf<"demand">[] {
    const report = this.#unsent;
    this.#unsent = undefined;
    return report ? [report] : [];
  }
}
