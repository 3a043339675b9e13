import type { Policy } from "../../config/model.ts";
import type { Receipt } from "../../ledger/receipts.ts";
import { applyMode } from "../../policy/shadow.ts";
import { Ledgers } from "./ledgers.ts";
import { count, noCounts, type OutcomeName, type Outcomes, Timeline, WorstHit } from "./tally.ts";
import type { Stop, Visit } from "./visit.ts";

/** Decides visits as the gateway would, each at the time that the log gives it. */
export class Replay {
  readonly total = noCounts();
  readonly byPolicy = new Map<Policy, Outcomes>();
  readonly timeline = new Timeline();
  readonly worstHit = new WorstHit();
  /** Visits that came after a later one, and were decided at its time. */
  late = 0;
  firstMs: number | undefined;
  nowMs = 0;
  readonly #ledgers = new Ledgers();

  decide({ atMs, stops }: Visit): void {
    if (atMs < this.nowMs) this.late += 1;
    this.nowMs = Math.max(this.nowMs, atMs);
    this.firstMs ??= atMs;

    const charged: [Stop, Receipt][] = [];
    let overall: OutcomeName = "allowed";
    for (const stop of stops) {
      const countName = this.#check(stop, charged);
      const counts = this.byPolicy.get(stop.policy) ?? noCounts();
      this.byPolicy.set(stop.policy, counts);
      count(counts, countName);
      if (typeof stop.charge === "object") this.worstHit.add(nameOf(stop), countName);
      if (countName !== "allowed") overall = countName;
      if (countName === "refused") break;
    }
    for (const [stop, receipt] of charged) {
      if (overall === "refused" || stop.isFree)
        this.#ledgers.perform(nameOf(stop), { kind: "settle", receipt, actual: { cost: 0 } }, this.nowMs);
    }
    count(this.total, overall);
    this.timeline.add(this.nowMs, overall);
  }

  #check(stop: Stop, charged: [Stop, Receipt][]): OutcomeName {
    if (!stop.lacksRightUnder) return this.#charge(stop, charged);
    if (!applyMode(stop.lacksRightUnder, "not_in_plan").allowed) return "refused";
    return this.#charge(stop, charged) === "refused" ? "refused" : "shadowed";
  }

  #charge(stop: Stop, charged: [Stop, Receipt][]): OutcomeName {
    if (stop.charge === "uncounted") return "allowed";
    if (stop.charge === "rejected" || stop.charge.rule.mode === "block") return "refused";
    const { costs, rule } = stop.charge;
    const { plan, maxDelayMs, lockoutMs } = rule;
    const { outcome, waitMs, receipt } = this.#ledgers.perform(
      nameOf(stop),
      { kind: "check", plan, costs, maxDelayMs, lockoutMs },
      this.nowMs,
    );
    if (outcome === "allowed" && !stop.policy.guard) charged.push([stop, receipt]);
    const { allowed, reason, delayMs } = applyMode(
      rule,
      outcome === "allowed" ? "under_limit" : outcome,
      waitMs,
    );
    if (!allowed) return "refused";
    return reason === "shadow" ? "shadowed" : delayMs > 0 ? "delayed" : "allowed";
  }
}

function nameOf({ policy, key }: Stop): string {
  return `${policy.name} ${key}`;
}
