import { Pace } from "../algorithms/pace.ts";
import type { CheckInput, Verdict } from "../ledger/decide.ts";
import type { Grant } from "../ledger/lease.ts";
import type { Plan } from "../ledger/ledger.ts";
import type { Operation, OperationOf } from "../ledger/operations.ts";
import { samePlan } from "../ledger/plan.ts";
import { withCosts } from "../ledger/receipts.ts";
import { FULL_REFUND } from "../ledger/settle.ts";
import { aged } from "./refusals.ts";

/** Counted from when a lease was asked for. It leaves a quarter of a second for the return trip. */
const SPEND_MS = 750;
/** Seconds of demand to ask for, and the level at which to ask. Together they end within SPEND_MS. */
const LEASE_SECONDS = 0.5;
const LOW_SECONDS = 0.2;
/** An isolate with fewer checks a second on a key asks the owner each time. */
export const BUSY_CHECKS = 8;

interface Lease {
  readonly plan: Plan;
  readonly grant: Grant;
  readonly left: number[];
  readonly receivedAtMs: number;
  untilMs: number;
}

/** The capacity that this isolate holds for one key, and the demand that sizes it. */
export class Leases {
  readonly #checks = new Pace();
  #demand: Pace[] = [];
  #held: Lease[] = [];
  /** A time rather than a flag, so that a request which dies while asking blocks nothing for long. */
  #askingUntilMs = 0;
  #scarceUntilMs = 0;

  note({ costs }: CheckInput, nowMs: number): void {
    this.#checks.add(1, nowMs);
    if (this.#demand.length !== costs.length) this.#demand = costs.map(() => new Pace());
    for (const [index, pace] of this.#demand.entries()) pace.add(costs[index] ?? 0, nowMs);
  }

  isBusy(nowMs: number): boolean {
    return this.#checks.lastSecond(nowMs) >= BUSY_CHECKS;
  }

  /** True for a while after the owner granted less than was wanted. Asking ahead would then only add calls. */
  isScarce(nowMs: number): boolean {
    return nowMs < this.#scarceUntilMs;
  }

  /** Pays from the oldest lease that can. `remaining` is then as the owner last saw it, plus what is held here. */
  spend({ plan, costs }: CheckInput, nowMs: number): Verdict | undefined {
    const usable = this.#usable(plan, nowMs);
    const lease = usable.find(({ left }) => costs.every((cost, index) => cost <= (left[index] ?? 0)));
    const newest = usable.at(-1);
    if (!lease || !newest) return undefined;
    for (const [index, cost] of costs.entries()) lease.left[index] = (lease.left[index] ?? 0) - cost;
    const readings = aged(newest.grant.readings, nowMs - newest.receivedAtMs).map((reading, index) => ({
      ...reading,
      remaining: reading.remaining + unitsLeft(usable, index),
    }));
    return {
      outcome: "allowed",
      waitMs: 0,
      atMs: lease.grant.atMs,
      steadyForMs: lease.untilMs - nowMs,
      readings,
      receipt: withCosts(lease.grant.receipt, costs),
    };
  }

  /** The lease to ask for, if one is needed and none is on its way. */
  request({ plan }: CheckInput, nowMs: number): OperationOf<"lease"> | undefined {
    if (nowMs < this.#askingUntilMs || !this.isBusy(nowMs)) return undefined;
    const usable = this.#usable(plan, nowMs);
    const perSecond = this.#demand.map((pace) => pace.nextSecond(nowMs));
    if (perSecond.every((units, index) => unitsLeft(usable, index) >= units * LOW_SECONDS)) return undefined;
    this.#askingUntilMs = nowMs + SPEND_MS;
    return { kind: "lease", plan, wanted: perSecond.map((units) => Math.ceil(units * LEASE_SECONDS)) };
  }

  /** Takes the owner's answer. Returns when the new lease ends, if there is one. */
  accept(
    { plan, wanted }: OperationOf<"lease">,
    grant: Grant | null,
    sentAtMs: number,
    nowMs: number,
  ): number | undefined {
    this.#askingUntilMs = 0;
    const isShort = wanted.some((units, index) => (grant?.units[index] ?? 0) < units);
    this.#scarceUntilMs = isShort ? nowMs + SPEND_MS : 0;
    if (!grant) return undefined;
    const untilMs = sentAtMs + Math.min(SPEND_MS, grant.validForMs);
    this.#held.push({ plan, grant, left: [...grant.units], receivedAtMs: nowMs, untilMs });
    return untilMs;
  }

  /** Ends every lease now. */
  revoke(): void {
    for (const lease of this.#held) lease.untilMs = 0;
  }

  /** Drops the leases that have ended, and gives the operations that return what they had left. */
  takeReturns(nowMs: number): Operation[] {
    const ended = this.#held.filter(({ untilMs }) => untilMs <= nowMs);
    this.#held = this.#held.filter(({ untilMs }) => untilMs > nowMs);
    return ended
      .filter(({ left }) => left.some(Boolean))
      .map(({ left, grant }) => ({
        kind: "settle",
        receipt: withCosts(grant.receipt, left),
        actual: FULL_REFUND,
      }));
  }

  #usable(plan: Plan, nowMs: number): Lease[] {
    return this.#held.filter((lease) => nowMs < lease.untilMs && samePlan(lease.plan, plan));
  }
}

function unitsLeft(leases: readonly Lease[], index: number): number {
  return leases.reduce((sum, { left }) => sum + (left[index] ?? 0), 0);
}
