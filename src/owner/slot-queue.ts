/**
 * The queue of requests that wait for one key's concurrency slots. A Durable Object has one, and so has a ledger in an
 * isolate's memory. The queue is not stored, and a waiting request is charged nothing.
 *
 * A request takes three steps:
 *
 * 1. It sends an ordinary check with `waits`. If that cannot pass at once, the verdict says `isQueued`.
 * 2. It calls `wait` again and again, for a few seconds each time, until it gets a verdict. Each call brings the check,
 *    so a request finds its place again after a restart. One that stops calling loses its place.
 * 3. If the verdict allows it, it calls `collect` before it goes ahead. A grant that is not collected is refunded.
 *
 * A request leaves by settling its hold id, whichever step it has reached.
 */
import QuickLRU from "quick-lru";
import { isSlots } from "../algorithms/algorithm.ts";
import { decide, type Tenant, type Verdict } from "../ledger/decide.ts";
import type { Ledger, Step } from "../ledger/ledger.ts";
import { type Operation, type OperationOf, perform, type Result } from "../ledger/operations.ts";
import { FULL_REFUND } from "../ledger/settle.ts";
import { type Clock, within } from "../runtime.ts";
import { type InLine, type TenantStanding, WaitingLines } from "./waiting-lines.ts";

/** The most requests that can wait for one key's slots. */
export const MAX_WAITERS = 1000;
/** A request loses its place, or the slot that it was granted, if it stays away for this long. */
export const AWAY_MS = 3000;
/** The queue is looked at again at least this often while somebody waits. */
export const TEND_MS = 1000;
/** The most tenants that an inspection lists. */
const LISTED_TENANTS = 100;
/** This many requests that have left the queue are remembered, so that a call which was delayed cannot bring one back. */
const REMEMBERED_IDS = 1000;
const NO_TENANT: Tenant = { key: "", weight: 1 };

/** A check that takes a slot, and so has a hold id. */
export type SlotCheck = OperationOf<"check"> & { readonly holdId: string };

export interface WaitCall {
  /** Its `maxDelayMs` is what is left of the request's wait. */
  readonly check: SlotCheck;
  /** The `atMs` of the verdict that queued the request. */
  readonly queuedAtMs: number;
  /** How long this call may take. If that is the rest of the wait, the call always ends with a verdict. */
  readonly forMs: number;
}

/** The ledger while one message is being handled. */
export interface Transaction {
  readonly ledger: Ledger;
  readonly nowMs: number;
  /** Makes the step's ledger the present one, and returns its result. */
  commit<T>(operation: Operation, step: Step<T>): T;
}

/** Runs `work` with nothing in between, and stores what it commits. */
export type Transact = <T>(work: (transaction: Transaction) => T) => T;

/** What an inspection says of the queue. */
export interface QueueView {
  readonly waiting: number;
  readonly tenants: readonly TenantStanding[];
}

interface Waiter extends InLine {
  readonly check: SlotCheck;
  endsAtMs: number;
  /** When it counts as gone, unless it calls again. */
  goneAtMs: number;
  verdict?: Verdict;
  wake?: (isWoken: true) => void;
}

export class SlotQueue {
  readonly #clock: Clock;
  readonly #transact: Transact;
  readonly #lines = new WaitingLines<Waiter>();
  // Each of these is by hold id.
  readonly #waiters = new Map<string, Waiter>();
  readonly #uncollected = new Map<string, Waiter>();
  readonly #running = new Map<string, { tenant: Tenant; units: number; untilMs: number }>();
  readonly #finished = new QuickLRU<string, true>({ maxSize: REMEMBERED_IDS });
  /** The request that goes next, and when time alone may let it pass. Its own call keeps that appointment. */
  #head: { readonly waiter: Waiter; readonly retryAtMs: number } | undefined;
  #sweepAtMs = 0;

  constructor(clock: Clock, transact: Transact) {
    this.#clock = clock;
    this.#transact = transact;
  }

  /** True for an operation that needs a queue. Until one comes, a ledger can do without. */
  static isNeededBy(operation: Operation): boolean {
    return operation.kind === "check" && (operation.waits === true || operation.tenant !== undefined);
  }

  /** True while a request waits, or has yet to collect its slot. `tend` must then be called every `TEND_MS`. */
  get isBusy(): boolean {
    return this.#waiters.size > 0 || this.#uncollected.size > 0;
  }

  /** True if the queue knows of nothing, and can be dropped. */
  get isEmpty(): boolean {
    return !this.isBusy && this.#running.size === 0;
  }

  /** Performs any operation, in place of the ledger's own `perform`. Call `serve` after the last one of a message. */
  perform(transaction: Transaction, operation: Operation): Result {
    const { ledger, nowMs } = transaction;
    if (operation.kind === "check" && slotsOf(operation) > 0 && operation.holdId !== undefined)
      return this.#arrive(transaction, operation as SlotCheck, nowMs);
    if (operation.kind === "settle" && operation.holdId !== undefined) this.#leave(operation.holdId, nowMs);
    const result = transaction.commit(operation, perform(ledger, operation, nowMs));
    return operation.kind === "inspect" ? Object.assign({ slotQueue: this.#view(nowMs) }, result) : result;
  }

  /** Gives free slots to the requests that go next, and refuses those that can no longer pass in time. */
  serve(transaction: Transaction): void {
    const { nowMs } = transaction;
    if (nowMs >= this.#sweepAtMs) this.#sweep(transaction);
    const before = this.#head;
    this.#head = undefined;
    for (let waiter = this.#lines.next(nowMs); waiter; waiter = this.#lines.next(nowMs)) {
      const step = attempt(transaction, {
        ...waiter.check,
        maxDelayMs: Math.max(0, waiter.endsAtMs - nowMs),
      });
      if (!step.result.isQueued) {
        this.#answer(transaction, waiter, step);
        continue;
      }
      const retryAtMs = nowMs + Math.min(TEND_MS, step.result.waitMs);
      this.#head = { waiter, retryAtMs };
      if (before?.waiter !== waiter || retryAtMs < before.retryAtMs) waiter.wake?.(true);
      return;
    }
  }

  /** Does what time alone has made due, such as freeing a slot that was never collected. */
  tend(): void {
    this.#transact((transaction) => this.serve(transaction));
  }

  /** Waits for a request's verdict. The result is null if it is still waiting after `forMs`. */
  async wait(call: WaitCall): Promise<Verdict | null> {
    const { check, forMs } = call;
    const waiter = this.#transact((transaction) => this.#resume(transaction, call));
    for (let leftMs = forMs; leftMs > 0 && !waiter.verdict && this.#waiters.get(check.holdId) === waiter; ) {
      const startMs = this.#clock.nowMs();
      const dueMs = this.#head?.waiter === waiter ? this.#head.retryAtMs - startMs : Infinity;
      const napMs = Math.min(leftMs, Math.max(1, dueMs));
      const isWoken = await within<true>(this.#clock, napMs, (wake) => {
        waiter.wake = wake;
      });
      // A timer counts in full even if the clock has not moved, so that a test's frozen clock cannot make this endless.
      leftMs -= isWoken ? this.#clock.nowMs() - startMs : napMs;
      if (!isWoken && napMs >= dueMs) this.tend();
    }
    if (!waiter.verdict && forMs >= check.maxDelayMs)
      this.#transact((transaction) => {
        if (this.#waiters.get(check.holdId) === waiter) this.#turnAway(transaction, waiter);
        this.serve(transaction);
      });
    return waiter.verdict ?? null;
  }

  /** Confirms a grant. The result is false if it has been refunded or forgotten meanwhile. It is safe to repeat. */
  collect(holdId: string): boolean {
    return this.#transact(({ ledger, nowMs }) => {
      this.#uncollected.delete(holdId);
      const isHeld = ledger.holds.some(({ id }) => id === holdId);
      if (isHeld) this.#finished.set(holdId, true);
      else this.#stopCounting(holdId, nowMs);
      return isHeld;
    });
  }

  /** Decides a check that takes slots, or queues it. */
  #arrive(transaction: Transaction, given: SlotCheck, nowMs: number): Verdict {
    // A slot that an earlier operation has just freed belongs to those who were waiting for it.
    if (this.#waiters.size > 0 || nowMs >= this.#sweepAtMs) this.serve(transaction);
    const check: SlotCheck = this.#waiters.size > 0 ? { ...given, isBehindOthers: true } : given;
    const step = check.waits ? attempt(transaction, check) : perform(transaction.ledger, check, nowMs);
    if (!step.result.isQueued) return this.#commit(transaction, check, step);
    return this.#enqueue(transaction, given, nowMs).verdict ?? step.result;
  }

  /** Finds a request that calls `wait`, or puts it back in its place if the queue has lost it. */
  #resume(transaction: Transaction, { check, queuedAtMs, forMs }: WaitCall): Waiter {
    const { holdId } = check;
    const { ledger, nowMs } = transaction;
    let waiter = this.#waiters.get(holdId) ?? this.#uncollected.get(holdId);
    if (!waiter && this.#finished.has(holdId)) return newWaiter(check, queuedAtMs, nowMs);
    if (!waiter) {
      // A grant from before a restart never reached the request. It is undone, so that nothing is charged twice.
      if (ledger.holds.some(({ id }) => id === holdId)) this.#refund(transaction, holdId);
      waiter = this.#enqueue(transaction, check, queuedAtMs);
    }
    waiter.endsAtMs = nowMs + check.maxDelayMs;
    waiter.goneAtMs = nowMs + (waiter.verdict ? 0 : forMs) + AWAY_MS;
    this.serve(transaction);
    return waiter;
  }

  #enqueue(transaction: Transaction, check: SlotCheck, queuedAtMs: number): Waiter {
    const waiter = newWaiter(check, queuedAtMs, transaction.nowMs);
    this.#waiters.set(check.holdId, waiter);
    this.#lines.add(waiter, transaction.nowMs);
    if (this.#waiters.size > MAX_WAITERS)
      this.#turnAway(transaction, this.#lines.newestOfLongest(waiter.tenant) as Waiter);
    return waiter;
  }

  #turnAway(transaction: Transaction, waiter: Waiter): void {
    const check: SlotCheck = { ...waiter.check, maxDelayMs: 0, isBehindOthers: true, isTentative: true };
    this.#answer(transaction, waiter, perform(transaction.ledger, check, transaction.nowMs));
  }

  /** Ends a wait. A refusal is not kept for a request that is between two calls, since its next call is judged anew. */
  #answer(transaction: Transaction, waiter: Waiter, step: Step<Verdict>): void {
    const { nowMs } = transaction;
    waiter.verdict = this.#commit(transaction, waiter.check, step);
    this.#dequeue(waiter, nowMs);
    if (waiter.verdict.outcome !== "allowed") return;
    waiter.goneAtMs = nowMs + AWAY_MS;
    this.#uncollected.set(waiter.check.holdId, waiter);
  }

  /** Commits a verdict, and starts counting the tenant's slot time if it is allowed. */
  #commit(transaction: Transaction, check: SlotCheck, step: Step<Verdict>): Verdict {
    const { tenant, holdId, plan } = check;
    if (tenant && step.result.outcome === "allowed") {
      const units = slotsOf(check);
      const perMs = Math.max(...plan.limits.filter(isSlots).map((limit) => limit.perMs));
      this.#running.set(holdId, { tenant, units, untilMs: step.result.atMs + perMs });
      this.#lines.hold(tenant, units, transaction.nowMs);
    }
    return transaction.commit(check, step);
  }

  #dequeue(waiter: Waiter, nowMs: number): void {
    this.#waiters.delete(waiter.check.holdId);
    this.#lines.remove(waiter, nowMs);
    waiter.wake?.(true);
  }

  /** Notes that a request has ended, or has given up waiting. */
  #leave(holdId: string, nowMs: number): void {
    const waiter = this.#waiters.get(holdId);
    if (waiter) this.#dequeue(waiter, nowMs);
    if (waiter || this.#uncollected.has(holdId)) this.#finished.set(holdId, true);
    this.#stopCounting(holdId, nowMs);
  }

  #refund(transaction: Transaction, holdId: string): void {
    const settlement = { kind: "settle", holdId, actual: FULL_REFUND } as const;
    transaction.commit(settlement, perform(transaction.ledger, settlement, transaction.nowMs));
    this.#stopCounting(holdId, transaction.nowMs);
  }

  #stopCounting(holdId: string, nowMs: number): void {
    const running = this.#running.get(holdId);
    if (running) this.#lines.hold(running.tenant, -running.units, nowMs);
    this.#running.delete(holdId);
    this.#uncollected.delete(holdId);
  }

  /** Removes what has been abandoned: places, grants that nobody collected, and slots whose holders have died. */
  #sweep(transaction: Transaction): void {
    const { nowMs } = transaction;
    this.#sweepAtMs = nowMs + TEND_MS;
    for (const waiter of this.#waiters.values()) if (waiter.goneAtMs <= nowMs) this.#dequeue(waiter, nowMs);
    for (const [holdId, { goneAtMs }] of this.#uncollected)
      if (goneAtMs <= nowMs) this.#refund(transaction, holdId);
    for (const [holdId, { untilMs }] of this.#running)
      if (untilMs <= nowMs) this.#stopCounting(holdId, nowMs);
    this.#lines.tidy(nowMs);
  }

  #view(nowMs: number): QueueView {
    return { waiting: this.#waiters.size, tenants: this.#lines.standings(nowMs).slice(0, LISTED_TENANTS) };
  }
}

function newWaiter(check: SlotCheck, queuedAtMs: number, nowMs: number): Waiter {
  const tenant = check.tenant ?? NO_TENANT;
  return { check, tenant, queuedAtMs, endsAtMs: nowMs + check.maxDelayMs, goneAtMs: nowMs + AWAY_MS };
}

/** The most slots that a check takes under any one limit. */
function slotsOf({ plan, costs }: OperationOf<"check">): number {
  return plan.limits.reduce((most, limit, at) => (isSlots(limit) ? Math.max(most, costs[at] ?? 0) : most), 0);
}

/**
 * Decides a check that may wait, without committing anything. The check is not scheduled for later, because it would
 * hold its slot meanwhile. If it cannot pass now but still may in time, its refusal is marked `isQueued`.
 */
function attempt({ ledger, nowMs }: Transaction, check: SlotCheck): Step<Verdict> {
  const immediate = decide(ledger, { ...check, maxDelayMs: 0, isTentative: true }, nowMs);
  const { outcome } = immediate.result;
  if (outcome === "allowed" || outcome === "blocked") return immediate;
  // A cost above a bucket's burst never fits at once. It can only be scheduled, and then does hold its slot.
  const step = outcome === "too_costly" ? decide(ledger, check, nowMs) : immediate;
  if (step.result.outcome !== "over_limit") return step;

  const costs = check.costs.map((cost, at) =>
    isSlots(check.plan.limits[at] ?? check.plan.limits[0]) ? 0 : cost,
  );
  const otherLimits = decide(ledger, { ...check, costs }, nowMs);
  if (otherLimits.result.outcome !== "allowed") return otherLimits;
  return { ...step, result: { ...step.result, steadyForMs: 0, isQueued: true } };
}
