/**
 * Leases let a busy isolate decide checks without calling the Durable Object, under `type: global`. A lease is
 * capacity that the Durable Object charges in advance, and that one isolate then spends by itself. Because the charge
 * comes first, all isolates together never admit more than the limit.
 *
 * For example, an isolate sees 100 checks a second on a key, each of cost 1. It asks for half a second of demand,
 * which is 50 units. The Durable Object grants at most a quarter of what is left: all 50 if 1,000 are left, but only
 * 30 if 120 are. The isolate pays for checks from the lease. When it holds less than 0.2 seconds of demand, or 20
 * units, it asks for the next lease in the background.
 *
 * A lease ends 750 ms after it was requested, or sooner at the end of a window. If traffic stops after 35 of the 50
 * units, the isolate returns the other 15 as a refund. If the isolate dies first, those 15 stay spent.
 */
import { Pace } from "../algorithms/pace.ts";
import type { CheckInput, Verdict } from "../ledger/decide.ts";
import type { Grant } from "../ledger/lease.ts";
import type { Plan } from "../ledger/ledger.ts";
import type { Operation, OperationOf } from "../ledger/operations.ts";
import { samePlan } from "../ledger/plan.ts";
import { withCosts } from "../ledger/receipts.ts";
import { FULL_REFUND } from "../ledger/settle.ts";
import { aged } from "./refusals.ts";

/**
 * How long a lease can be spent, from when it was requested. The Durable Object expects the unspent part back within
 * a second, so this leaves 250 ms for the return.
 */
const SPEND_MS = 750;
/**
 * A lease covers LEASE_SECONDS of demand, and the next is requested when less than RENEW_BELOW_SECONDS is left. Their
 * sum is below SPEND_MS, so that steady traffic uses up a lease before it ends.
 */
const LEASE_SECONDS = 0.5;
const RENEW_BELOW_SECONDS = 0.2;
/** A key is busy in an isolate from this many checks a second. Below that, the isolate requests no leases. */
export const BUSY_CHECKS = 8;

interface Lease {
  readonly plan: Plan;
  readonly grant: Grant;
  /** The unspent units, for each of the plan's limits. */
  readonly left: number[];
  readonly receivedAtMs: number;
  untilMs: number;
}

/** The capacity that this isolate holds for one key, and the demand that sizes it. */
export class Leases {
  readonly #checkRate = new Pace();
  #demand: Pace[] = [];
  #held: Lease[] = [];
  /** No second lease is requested before this time. A flag would stay set if the request that set it died. */
  #requestPendingUntilMs = 0;
  #scarceUntilMs = 0;

  /** Counts a check towards the demand that sizes the next lease. */
  note({ costs }: CheckInput, nowMs: number): void {
    this.#checkRate.add(1, nowMs);
    if (this.#demand.length !== costs.length) this.#demand = costs.map(() => new Pace());
    for (const [index, pace] of this.#demand.entries()) pace.add(costs[index] ?? 0, nowMs);
  }

  isBusy(nowMs: number): boolean {
    return this.#checkRate.lastSecond(nowMs) >= BUSY_CHECKS;
  }

  /** True for a while after a lease was smaller than requested. Renewing early would then only add calls. */
  isScarce(nowMs: number): boolean {
    return nowMs < this.#scarceUntilMs;
  }

  /**
   * Pays for a check from the oldest lease that covers it, or returns undefined if none does. The verdict's
   * `remaining` is what the Durable Object last reported, plus what this isolate still holds.
   */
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

  /** Returns the operation that requests a lease, if one is needed and none is on its way. */
  request({ plan }: CheckInput, nowMs: number): OperationOf<"lease"> | undefined {
    if (nowMs < this.#requestPendingUntilMs || !this.isBusy(nowMs)) return undefined;
    const usable = this.#usable(plan, nowMs);
    const perSecond = this.#demand.map((pace) => pace.nextSecond(nowMs));
    if (perSecond.every((units, index) => unitsLeft(usable, index) >= units * RENEW_BELOW_SECONDS))
      return undefined;
    this.#requestPendingUntilMs = nowMs + SPEND_MS;
    return { kind: "lease", plan, wanted: perSecond.map((units) => Math.ceil(units * LEASE_SECONDS)) };
  }

  /** Records the reply to a lease request. Returns the time at which the new lease ends, if one was granted. */
  accept(
    { plan, wanted }: OperationOf<"lease">,
    grant: Grant | null,
    sentAtMs: number,
    nowMs: number,
  ): number | undefined {
    this.#requestPendingUntilMs = 0;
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
