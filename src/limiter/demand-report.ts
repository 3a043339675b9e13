import type { CheckInput, Verdict } from "../ledger/decide.ts";
import type { OperationOf } from "../ledger/operations.ts";

/** Checks that an isolate answered by itself, added up for an owner whose limit follows demand. */
export class DemandReport {
  #unsent: OperationOf<"demand"> | undefined;

  /** Returns true if this began a report, which the caller must then see sent. */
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

  /** The report, if there is one. The next begins empty. */
  take(): OperationOf<"demand">[] {
    const report = this.#unsent;
    this.#unsent = undefined;
    return report ? [report] : [];
  }
}
