/**
 * Grants a lease: capacity that is charged now, for an isolate to spend without calling the Durable Object.
 * limiter/leases.ts explains leases, with an example.
 */
import type { Limit } from "../algorithms/algorithm.ts";
import type { Meter } from "../algorithms/meter.ts";
import { admit, type LimitReading, read } from "./decide.ts";
import { draftAt, type Ledger, type Plan, type Step } from "./ledger.ts";
import { positionOf } from "./meters.ts";
import { applyPlan } from "./plan.ts";
import { issueReceipt, type Receipt } from "./receipts.ts";

/** An isolate has spent or returned a lease within this time. */
const RETURNED_WITHIN_MS = 1000;
/** The largest share of the remaining capacity that one lease takes. Leases therefore shrink as a limit runs out. */
const LARGEST_SHARE = 1 / 4;

/** Capacity that is charged now, for an isolate to spend by itself. */
export interface Grant {
  /** One for each of the plan's limits. */
  readonly units: readonly number[];
  readonly atMs: number;
  /** The lease ends when a window ends or a limit changes. Units spent later would count against the wrong window. */
  readonly validForMs: number;
  readonly readings: readonly LimitReading[];
  /** The receipt for all of `units`. The isolate settles it to return what it has not spent. */
  readonly receipt: Receipt;
}

/**
 * Grants up to `wanted`. The result is null if a wanted limit has too little left, or the key is blocked or has a
 * queue.
 */
export function lease(
  ledger: Ledger,
  plan: Plan,
  wanted: readonly number[],
  nowMs: number,
): Step<Grant | null> {
  const draft = draftAt(ledger, nowMs);
  const { limits, steadyForMs, hasChanged } = applyPlan(draft, plan);
  const { atMs } = draft;
  const units = read(draft, limits, nowMs).map(({ remaining }, index) =>
    Math.min(wanted[index] ?? 0, Math.floor(remaining * LARGEST_SHARE)),
  );
  const tooLittle = units.some((granted, index) => granted === 0 && wanted[index] !== 0);
  if (tooLittle || draft.queue.length > 0 || draft.blockedUntilMs > atMs) {
    return { ledger: draft, result: null, change: hasChanged ? "eventually" : "none" };
  }

  const change = admit(draft, limits, { costs: units }, atMs) ?? "none";
  draft.leasedUntilMs = atMs + RETURNED_WITHIN_MS;
  const edgesMs = limits.map((limit) => windowEndMs(draft.meters[positionOf(draft, limit)]) - atMs);
  const validForMs = Math.min(steadyForMs, ...edgesMs);
  const readings = read(draft, limits, nowMs);
  const receipt = issueReceipt(draft, limits, units, atMs);
  return { ledger: draft, result: { units, atMs, validForMs, readings, receipt }, change };
}

/** Whether a limit keeps its promise when units are spent up to a second after they were charged. */
export function canLease({ algorithm }: Limit): boolean {
  return algorithm === "token_bucket" || algorithm === "fixed_window" || algorithm === "sliding_window";
}

function windowEndMs(meter: Meter | undefined): number {
  return meter && "endMs" in meter.state ? Number(meter.state.endMs) : Infinity;
}
