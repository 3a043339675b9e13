import type { Limit } from "./algorithm.ts";
import { type Reading, read } from "./decide.ts";
import {
  afterCharges,
  applyPlan,
  byMeter,
  draftAt,
  type Ledger,
  movesAtMs,
  type Plan,
  type Step,
} from "./ledger.ts";
import type { Meter } from "./meter.ts";

/** No lease takes more of what is left, so leases shrink to nothing as a limit runs out. */
const LARGEST_SHARE = 1 / 4;

/** Capacity that is charged now, for an isolate to spend by itself. */
export interface Grant {
  /** One for each of the plan's limits. */
  readonly units: readonly number[];
  readonly atMs: number;
  /** Until the first window edge. Units spent later would count against the wrong window. */
  readonly validForMs: number;
  readonly readings: readonly Reading[];
}

/** Grants up to `wanted`, or null if some wanted limit has too little to share. */
export function lease(
  ledger: Ledger,
  plan: Plan,
  wanted: readonly number[],
  nowMs: number,
): Step<Grant | null> {
  const draft = draftAt(ledger, nowMs);
  const applied = applyPlan(draft, plan);
  const { atMs } = draft;
  const units = read(draft, applied, nowMs).map(({ remaining }, index) =>
    Math.min(wanted[index] ?? 0, Math.floor(remaining * LARGEST_SHARE)),
  );
  const tooLittle = units.some((granted, index) => granted === 0 && wanted[index] !== 0);
  if (tooLittle || draft.queue.length > 0 || draft.blockedUntilMs > atMs) {
    return { ledger: draft, result: null, change: applied.relimited ? "eventually" : "none" };
  }

  draft.meters = afterCharges(draft.meters, [{ atMs, units: byMeter(draft, applied, units) }]);
  const edgeMs = Math.min(
    movesAtMs(draft, plan),
    ...applied.positions.map((at) => windowEndMs(draft.meters[at])),
  );
  const result = { units, atMs, validForMs: edgeMs - atMs, readings: read(draft, applied, nowMs) };
  return { ledger: draft, result, change: { limits: applied.limits, costs: units } };
}

/** Whether a limit keeps its promise when units are spent up to a second after they were charged. */
export function canLease({ algorithm }: Limit): boolean {
  return algorithm === "token_bucket" || algorithm === "fixed_window" || algorithm === "sliding_window";
}

function windowEndMs(meter: Meter | undefined): number {
  return meter && "endMs" in meter.state ? Number(meter.state.endMs) : Infinity;
}
