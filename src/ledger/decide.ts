import type { Limit } from "../algorithms/algorithm.ts";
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
import { book } from "./meters.ts";
import { applyPlan, counterFor, observe } from "./plan.ts";
import { issueReceipt, type Receipt } from "./receipts.ts";

/** Turns that one key can have booked. A further caller is refused. */
export const MAX_QUEUE = 1000;

export interface CheckInput {
  readonly plan: Plan;
  /** One for each of the plan's limits. All 0 only reads. */
  readonly costs: readonly number[];
  /** Which costs are only an upper guess. Such a one is cut to its limit's capacity, unless that keeps history. */
  readonly guesses?: readonly boolean[] | undefined;
  /** Book a turn up to this far ahead. */
  readonly maxDelayMs: number;
  /** Keep the receipt under this id. */
  readonly holdId?: string | undefined;
}

export interface LimitReading {
  readonly rate: number;
  readonly remaining: number;
  readonly resetAfterMs: number;
  /** How much longer than the caller would wait this limit needs. 0 if it did not refuse. */
  readonly shortMs: number;
}

export interface Verdict {
  readonly outcome: "allowed" | "over_limit" | "too_costly" | "blocked";
  /** If allowed, the wait for the booked turn. Otherwise the wait before a retry, or Infinity. */
  readonly waitMs: number;
  /** The time of the decision, and if allowed of the turn, on the ledger's clock. */
  readonly atMs: number;
  /** How long the same question has the same answer, unless somebody spends or settles. */
  readonly steadyForMs: number;
  /** One for each of the plan's limits. */
  readonly readings: readonly LimitReading[];
  /** Present if the key has terms: the main limit's rate under them, before it moves. */
  readonly staticRate?: number;
  /** Present if a guess was cut: the costs that were judged, and if allowed charged. */
  readonly costs?: readonly number[];
  /** What was charged. A refusal's receipt has no costs, but names the limits that judged it. */
  readonly receipt: Receipt;
}

/** The one decision routine: every limit is charged, now or at a booked turn, or none is. */
export function decide(ledger: Ledger, given: CheckInput, nowMs: number): Step<Verdict> {
  const draft = draftAt(ledger, nowMs);
  const { plan, limits, steadyForMs, hasChanged } = applyPlan(draft, given.plan);
  const ask = cutToFit(given, limits);
  const { outcome, waitMs, shortMs } = judge(draft, limits, ask);
  const allowed = outcome === "allowed";

  const cost = outcome === "blocked" ? 0 : (ask.costs[0] ?? 0);
  const refused = shortMs[0] ? cost : 0;
  const hasObserved = observe(draft, plan, { admitted: cost - refused, refused });
  const atMs = allowed ? draft.atMs + waitMs : draft.atMs;
  const admitted = allowed ? admit(draft, limits, ask, atMs) : undefined;
  const receipt = allowed
    ? issueReceipt(draft, limits, ask.costs, atMs, ask.holdId)
    : issueReceipt(draft, limits, [], atMs);

  const result: Verdict = {
    outcome,
    // A clock that has stepped back must catch up before any time counts.
    waitMs: allowed ? waitMs : waitMs + draft.atMs - nowMs,
    atMs,
    receipt,
    steadyForMs: limits.reduce(
      (ms, limit, index) => (shortMs[index] ? Math.min(ms, counterFor(limit).refusalLastsMs) : ms),
      steadyForMs,
    ),
    readings: read(draft, limits, nowMs, shortMs),
    ...(plan !== ask.plan && { staticRate: plan.limits[0].rate }),
    ...(ask !== given && { costs: ask.costs }),
  };
  return { ledger: draft, result, change: admitted ?? (hasChanged || hasObserved ? "eventually" : "none") };
}

/** Where each limit stands. */
export function read(
  draft: Draft,
  limits: readonly Limit[],
  nowMs: number,
  shortMs: readonly number[] = [],
): LimitReading[] {
  const isPaused = draft.queue.some(isPause);
  return limits.map((limit, index) => {
    const { remaining, fullAtMs } = counterFor(limit).read(draft, limit);
    return {
      rate: limit.rate,
      remaining: isPaused ? 0 : remaining,
      resetAfterMs: fullAtMs > draft.atMs ? fullAtMs - nowMs : 0,
      shortMs: shortMs[index] ?? 0,
    };
  });
}

/** Only the owner knows a key's capacity, since terms and demand move it. The same ask if nothing is cut. */
function cutToFit(ask: CheckInput, limits: readonly Limit[]): CheckInput {
  const { costs, guesses } = ask;
  if (!guesses) return ask;
  const cut = limits.map(({ burst, history }, index) =>
    Math.min(costs[index] ?? 0, guesses[index] && !history ? Math.max(1, Math.floor(burst)) : Infinity),
  );
  return cut.some((cost, index) => cost !== costs[index]) ? { ...ask, costs: cut } : ask;
}

interface Judgement extends Pick<Verdict, "outcome" | "waitMs"> {
  readonly shortMs: readonly number[];
}

function judge(draft: Draft, limits: readonly Limit[], ask: CheckInput): Judgement {
  const { costs } = ask;
  const { atMs, queue, blockedUntilMs, leasedUntilMs = 0 } = draft;
  if (blockedUntilMs > atMs) return { outcome: "blocked", waitMs: blockedUntilMs - atMs, shortMs: [] };
  if (!costs.some(Boolean)) return { outcome: "allowed", waitMs: 0, shortMs: [] };

  const queueMs = (queue.at(-1)?.atMs ?? atMs) - atMs;
  const longestWaitMs = longestWait(draft, limits, ask);
  let delayMs = queueMs;
  const shortMs = limits.map((limit, index) => {
    const [counter, cost = 0] = [counterFor(limit), costs[index]];
    const ownMs = cost && counter.waitMs(draft, limit, cost, longestWaitMs);
    delayMs = Math.max(delayMs, ownMs);
    return counter.isBookable ? Math.max(0, ownMs - longestWaitMs) : ownMs;
  });

  const untilRoomMs = queue.length < MAX_QUEUE ? 0 : (queue[0] as ScheduledCharge).atMs - atMs;
  const retryMs = Math.max(untilRoomMs, queueMs - longestWaitMs, ...shortMs);
  if (retryMs === 0) return { outcome: "allowed", waitMs: delayMs, shortMs };
  if (limits.some((limit, index) => shortMs[index] === Infinity && !counterFor(limit).takesCredit))
    return { outcome: "too_costly", waitMs: retryMs, shortMs };
  // What isolates have leased and not used is about to come back.
  const waitMs = leasedUntilMs > atMs ? Math.min(retryMs, leasedUntilMs - atMs) : retryMs;
  return { outcome: "over_limit", waitMs, shortMs };
}

/** The longest wait on offer: what the caller accepts, and every limit allows. */
function longestWait(draft: Draft, limits: readonly Limit[], { costs, maxDelayMs }: CheckInput): number {
  return limits.reduce((leastMs, limit, index) => {
    const cost = costs[index] ?? 0;
    return leastMs > 0 && cost > 0
      ? Math.min(leastMs, counterFor(limit).longestWaitMs(draft, limit, cost))
      : leastMs;
  }, maxDelayMs);
}

/** Charges a request that goes ahead at `atMs`. Undefined for one that only reads. */
export function admit(
  draft: Draft,
  limits: readonly Limit[],
  { costs, holdId }: Pick<CheckInput, "costs" | "holdId">,
  atMs: number,
): WriteNeed | undefined {
  let mustStore = holdId !== undefined;
  for (const [index, limit] of limits.entries()) {
    const cost = costs[index] ?? 0;
    // A hold may be settled for more, even if it begins at nothing.
    if (cost > 0 || holdId !== undefined)
      mustStore = counterFor(limit).take(draft, limit, cost, atMs) || mustStore;
  }
  if (atMs > draft.atMs) book(draft, limits, costs, atMs);
  if (mustStore) return "before_reply";
  return costs.some(Boolean) ? { limits, costs } : undefined;
}
