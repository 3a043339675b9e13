/** Decides whether a request is allowed under a key's limits, and charges it if so. */
import { isSlots, type Limit } from "../algorithms/algorithm.ts";
import { SLOT_RETRY_MS } from "../algorithms/slots.ts";
import { RETRY_IN_FLIGHT_MS, withoutEstimates } from "./in-flight.ts";
import {
  type Draft,
  draftAt,
  isPause,
  type Ledger,
  type Plan,
  type ScheduledCharge,
  type Step,
  type WriteNeed,
} from "./ledger.ts";
import { applyLockout } from "./lockout.ts";
import { schedule } from "./meters.ts";
import { applyPlan, counterFor, observe } from "./plan.ts";
import { issueReceipt, type Receipt } from "./receipts.ts";

/** The most scheduled charges that one key can have. Further requests are refused. */
export const MAX_QUEUE = 1000;

export interface CheckInput {
  readonly plan: Plan;
  /** One cost for each of the plan's limits. If all are 0, the check only reads. */
  readonly costs: readonly number[];
  /**
   * Marks the costs that are estimates. An estimate larger than its limit is reduced to the limit's capacity, unless
   * the limit has `history`.
   */
  readonly guesses?: readonly boolean[] | undefined;
  /** The longest wait that the caller accepts. A request that fits within it is scheduled instead of refused. */
  readonly maxDelayMs: number;
  /** If given, the ledger keeps the receipt as a hold under this id. */
  readonly holdId?: string | undefined;
  /** Marks a check of cost 0 that nothing will settle. It leaves the ledger as it was, even under a new class. */
  readonly isLook?: true | undefined;
  /** The rule's `lockout`. A check without it neither starts a lock-out nor is refused by one. */
  readonly lockoutMs?: number | undefined;
  /** Marks a check whose refusal is not final, and so starts no lock-out. A running lock-out still refuses it. */
  readonly isTentative?: true | undefined;
  /** Marks a check that takes a slot and may wait for it. owner/slot-queue.ts reads this field and the next. */
  readonly waits?: true | undefined;
  /** Whose request it is, under `share_by`. */
  readonly tenant?: Tenant | undefined;
  /** Marks a check that must not overtake the requests that are waiting for a slot. No slot is free for it. */
  readonly isBehindOthers?: true | undefined;
}

/** One of the customers among whom slots are shared. */
export interface Tenant {
  readonly key: string;
  readonly weight: number;
}

export interface LimitReading {
  readonly rate: number;
  readonly remaining: number;
  readonly resetAfterMs: number;
  /** How far the wait for this limit exceeds the longest wait allowed. It is 0 if this limit did not refuse. */
  readonly shortMs: number;
  /** How much more would be left without the estimates of calls in flight. Present only if this limit refused. */
  readonly reserved?: number;
}

export interface Verdict {
  readonly outcome: "allowed" | "over_limit" | "too_costly" | "blocked";
  /** For an allowed request, the wait until its scheduled time. Otherwise the wait before a retry, or Infinity. */
  readonly waitMs: number;
  /** When an allowed request goes ahead, or when a refusal was decided, on the ledger's clock. */
  readonly atMs: number;
  /** How long the same check would get the same verdict, unless another request is charged or settled. */
  readonly steadyForMs: number;
  /** One for each of the plan's limits. */
  readonly readings: readonly LimitReading[];
  /** The main limit's rate under the key's terms, before `dynamic` or `adaptive` moves it. Absent without terms. */
  readonly staticRate?: number;
  /** The costs that were checked, and charged if allowed. Present only if an estimate was reduced. */
  readonly costs?: readonly number[];
  /** Present if the key is locked out, by this refusal or an earlier one. The outcome is then `over_limit`. */
  readonly isLockedOut?: true | undefined;
  /** What was charged. A refusal's receipt has no costs, but names the limits that judged it. */
  readonly receipt: Receipt;
  /** Marks a refusal that is not final, because the request now has a place in the queue for slots. */
  readonly isQueued?: true;
}

/** Decides a check. Either every limit is charged, now or at a scheduled time, or none is. */
export function decide(ledger: Ledger, given: CheckInput, nowMs: number): Step<Verdict> {
  const draft = draftAt(ledger, nowMs);
  const { plan, limits, steadyForMs, hasChanged } = applyPlan(draft, given.plan);
  const check = capEstimates(given, limits);
  const judged = applyLockout(draft, limits, check, judge(draft, limits, check));
  const { outcome, waitMs, shortMs, reserved, isLockedOut } = judged;
  const allowed = outcome === "allowed";

  const cost = outcome === "blocked" ? 0 : (check.costs[0] ?? 0);
  const refused = shortMs[0] ? cost : 0;
  const hasObserved = observe(draft, plan, { admitted: cost - refused, refused });
  const atMs = allowed ? draft.atMs + waitMs : draft.atMs;
  const admitted = allowed ? admit(draft, limits, check, atMs) : undefined;
  const receipt = allowed
    ? issueReceipt(draft, limits, check.costs, atMs, check.holdId, check.guesses)
    : issueReceipt(draft, limits, [], atMs);

  const result: Verdict = {
    outcome,
    // If the clock has stepped back, a retry must also wait for it to catch up with the ledger's time.
    waitMs: allowed ? waitMs : waitMs + draft.atMs - nowMs,
    atMs,
    receipt,
    steadyForMs: limits.reduce(
      (ms, limit, index) => (shortMs[index] ? Math.min(ms, counterFor(limit).refusalLastsMs) : ms),
      steadyForMs,
    ),
    readings: read(draft, limits, nowMs, shortMs, reserved),
    ...(plan !== check.plan && { staticRate: plan.limits[0].rate }),
    ...(check !== given && { costs: check.costs }),
    ...(isLockedOut && { isLockedOut }),
  };
  if (given.isLook) return { ledger, result, change: "none" };
  if (draft.lockout !== ledger.lockout) return { ledger: draft, result, change: "before_reply" };
  return { ledger: draft, result, change: admitted ?? (hasChanged || hasObserved ? "eventually" : "none") };
}

/** Reports what is left of each limit and when it will be full. A paused key has nothing left. */
export function read(
  draft: Draft,
  limits: readonly Limit[],
  nowMs: number,
  shortMs: readonly number[] = [],
  reserved?: readonly number[],
): LimitReading[] {
  const isPaused = draft.queue.some(isPause);
  return limits.map((limit, index) => {
    const { remaining, fullAtMs } = counterFor(limit).read(draft, limit);
    const reading = {
      rate: limit.rate,
      remaining: isPaused ? 0 : remaining,
      resetAfterMs: fullAtMs > draft.atMs ? fullAtMs - nowMs : 0,
      shortMs: shortMs[index] ?? 0,
    };
    return reserved?.[index] ? { ...reading, reserved: reserved[index] } : reading;
  });
}

/**
 * Reduces each estimate to its limit's capacity. This is done here because terms and demand change the capacity, and
 * only the ledger knows them. Returns the same object if nothing was reduced.
 */
function capEstimates(check: CheckInput, limits: readonly Limit[]): CheckInput {
  const { costs, guesses } = check;
  if (!guesses) return check;
  const capped = limits.map(({ burst, history }, index) =>
    Math.min(costs[index] ?? 0, guesses[index] && !history ? Math.max(1, Math.floor(burst)) : Infinity),
  );
  return capped.some((cost, index) => cost !== costs[index]) ? { ...check, costs: capped } : check;
}

export interface Judgement extends Pick<Verdict, "outcome" | "waitMs" | "isLockedOut"> {
  readonly shortMs: readonly number[];
  readonly reserved?: readonly number[] | undefined;
}

/** Works out whether the request is allowed and how long it must wait. It charges nothing. */
function judge(draft: Draft, limits: readonly Limit[], check: CheckInput): Judgement {
  const { costs } = check;
  const { atMs, queue, blockedUntilMs, leasedUntilMs = 0 } = draft;
  if (blockedUntilMs > atMs) return { outcome: "blocked", waitMs: blockedUntilMs - atMs, shortMs: [] };
  if (!costs.some(Boolean)) return { outcome: "allowed", waitMs: 0, shortMs: [] };

  const queueMs = (queue.at(-1)?.atMs ?? atMs) - atMs;
  const longestWaitMs = longestWait(draft, limits, check);
  let delayMs = queueMs;
  let reserved: number[] | undefined;
  const shortMs = limits.map((limit, index) => {
    const counter = counterFor(limit);
    const cost = costs[index] ?? 0;
    const fitsInMs = cost ? counter.waitMs(draft, limit, cost, longestWaitMs) : 0;
    const isOvertaking = check.isBehindOthers && cost > 0 && fitsInMs === 0 && isSlots(limit);
    const ownMs = isOvertaking ? SLOT_RETRY_MS : fitsInMs;
    delayMs = Math.max(delayMs, ownMs);
    const acceptedMs = counter.canSchedule ? longestWaitMs : 0;
    if (ownMs <= acceptedMs) return 0;
    const settled = withoutEstimates(draft, limit);
    if (!settled) return ownMs - acceptedMs;

    // Calls in flight may give back enough of their estimates, long before the limit refills.
    reserved ??= limits.map(() => 0);
    reserved[index] = counter.read(settled, limit).remaining - counter.read(draft, limit).remaining;
    const settledMs = counter.waitMs(settled, limit, cost, longestWaitMs) - acceptedMs;
    return Math.min(ownMs - acceptedMs, Math.max(RETRY_IN_FLIGHT_MS, settledMs));
  });

  const untilRoomMs = queue.length < MAX_QUEUE ? 0 : (queue[0] as ScheduledCharge).atMs - atMs;
  const retryMs = Math.max(untilRoomMs, queueMs - longestWaitMs, ...shortMs);
  if (retryMs === 0) return { outcome: "allowed", waitMs: delayMs, shortMs };
  if (limits.some((limit, index) => shortMs[index] === Infinity && !counterFor(limit).takesCredit))
    return { outcome: "too_costly", waitMs: retryMs, shortMs };
  // Isolates will soon return the unused part of their leases, so an earlier retry may succeed.
  const waitMs = leasedUntilMs > atMs ? Math.min(retryMs, leasedUntilMs - atMs) : retryMs;
  return { outcome: "over_limit", waitMs, shortMs, reserved };
}

/** The longest wait that the caller accepts and every charged limit allows. */
function longestWait(draft: Draft, limits: readonly Limit[], { costs, maxDelayMs }: CheckInput): number {
  return limits.reduce((leastMs, limit, index) => {
    const cost = costs[index] ?? 0;
    return leastMs > 0 && cost > 0
      ? Math.min(leastMs, counterFor(limit).longestWaitMs(draft, limit, cost))
      : leastMs;
  }, maxDelayMs);
}

/** Charges a request that goes ahead at `atMs`. Returns how soon to store that, or undefined if it only reads. */
export function admit(
  draft: Draft,
  limits: readonly Limit[],
  { costs, holdId }: Pick<CheckInput, "costs" | "holdId">,
  atMs: number,
): WriteNeed | undefined {
  let mustStore = holdId !== undefined;
  for (const [index, limit] of limits.entries()) {
    const cost = costs[index] ?? 0;
    // A hold is recorded even at a cost of 0, because it may be settled for more.
    if (cost > 0 || holdId !== undefined) {
      const needsWrite = counterFor(limit).take(draft, limit, cost, atMs);
      if (needsWrite) mustStore = true;
    }
  }
  if (atMs > draft.atMs) schedule(draft, limits, costs, atMs);
  if (mustStore) return "before_reply";
  return costs.some(Boolean) ? { limits, costs } : undefined;
}
