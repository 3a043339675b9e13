import { type Adaptive, adaptiveLimit, recordTraffic, type Tuning, tuningAt } from "./adaptive.ts";
import { type Limit, sameLimit } from "./algorithm.ts";
import {
  type DemandWindows,
  type Dynamic,
  dynamicLimit,
  recordDemand,
  windowsAt,
  windowsExpireAtMs,
} from "./dynamic.ts";
import { advance, charge, type Meter, newMeter, relimit, spent, wholeInMs } from "./meter.ts";

/** The limits that apply to a key. They come with each operation, so an owner needs no config. */
export interface Plan {
  /** The main limit first. It alone is moved by `dynamic` or `adaptive`. */
  readonly limits: readonly [Limit, ...Limit[]];
  readonly dynamic?: Dynamic;
  readonly adaptive?: Adaptive;
}

/** Units by position in `Ledger.meters`, charged or to be charged at `atMs`. */
export interface Charge {
  readonly atMs: number;
  readonly units: readonly number[];
}

/** A charge that a ticket can still change. */
export interface Hold extends Charge {
  readonly id: string;
  readonly expiresAtMs: number;
  /** The meters that the check met, unless that was all of them. */
  readonly positions?: readonly number[];
}

/** All that is known of one key. This is the stored format: see `owner/record.ts` before changing it. */
export interface Ledger {
  /** The latest time seen. Time stands still here while a clock is behind it. */
  readonly atMs: number;
  /** Only ever appended to, so that positions stay valid. */
  readonly meters: readonly Meter[];
  /** Turns booked for later, in order. Each reaches the meters when its time comes. */
  readonly queue: readonly Charge[];
  readonly holds: readonly Hold[];
  readonly blockedUntilMs: number;
  readonly windows?: DemandWindows | undefined;
  readonly tuning?: Tuning | undefined;
}

/** A private copy of a ledger, which one operation changes and returns. */
export type Draft = { -readonly [Field in keyof Ledger]: Ledger[Field] };

/** How soon a change must be stored, so that a crash never lets more through than the limit. */
export type Change =
  | "none"
  /** Losing it would only withhold capacity or forget demand. */
  | "eventually"
  | "before_reply"
  /** Plain spending: before the reply, unless as much was stored in advance. */
  | Debit;

export interface Debit {
  readonly limits: readonly Limit[];
  readonly costs: readonly number[];
}

export interface Step<Result> {
  readonly ledger: Ledger;
  readonly result: Result;
  readonly change: Change;
}

/** A plan as it applies at this moment. */
export interface Applied {
  /** The plan's limits, with the main one moved. */
  readonly limits: readonly Limit[];
  /** Where each one's meter is. */
  readonly positions: readonly number[];
  /** True if a limit differs from the one that something was spent under. */
  readonly relimited: boolean;
}

export const EMPTY_LEDGER: Ledger = { atMs: 0, meters: [], queue: [], holds: [], blockedUntilMs: 0 };

/** A pause is a turn that charges nothing. Later callers queue behind it as behind any other. */
export function isPause({ units }: Charge): boolean {
  return units.length === 0;
}

export function samePlan(a: Plan, b: Plan): boolean {
  return a === b || JSON.stringify(a) === JSON.stringify(b);
}

/** The ledger brought up to `nowMs`: due turns charged, meters refilled, old holds dropped. */
export function draftAt(ledger: Ledger, nowMs: number): Draft {
  const atMs = Math.max(nowMs, ledger.atMs);
  let { meters, queue, holds } = ledger;
  if (queue[0] && queue[0].atMs <= atMs) {
    const due = queue.filter((turn) => turn.atMs <= atMs);
    meters = afterCharges(meters, due);
    queue = queue.slice(due.length);
  }
  if (holds[0] && holds[0].expiresAtMs <= atMs) holds = holds.filter((hold) => hold.expiresAtMs > atMs);
  return { ...ledger, atMs, meters: meters.map((meter) => advance(meter, atMs)), queue, holds };
}

export function afterCharges(meters: readonly Meter[], charges: readonly Charge[]): readonly Meter[] {
  if (charges.length === 0) return meters;
  return meters.map((meter, position) =>
    charges.reduce((sum, { atMs, units }) => charge(advance(sum, atMs), units[position] ?? 0), meter),
  );
}

/** Moves the plan's main limit to where demand has taken it, and gives every limit a meter. */
export function applyPlan(draft: Draft, { limits, dynamic, adaptive }: Plan): Applied {
  let main = limits[0];
  if (dynamic) {
    draft.windows = windowsAt(draft.windows, dynamic, draft.atMs);
    main = dynamicLimit(draft.windows, dynamic, main);
  } else if (adaptive) {
    draft.tuning = tuningAt(draft.tuning, adaptive, main, draft.atMs);
    main = adaptiveLimit(draft.tuning, adaptive, main);
  }
  return applyLimits(draft, main === limits[0] ? limits : limits.with(0, main));
}

export function applyLimits(draft: Draft, limits: readonly Limit[]): Applied {
  let relimited = false;
  const positions = limits.map((limit) => {
    const position = draft.meters.findIndex((meter) => meter.limit.name === limit.name);
    const meter = draft.meters[position];
    if (!meter) {
      draft.meters = [...draft.meters, newMeter(limit, draft.atMs)];
      return draft.meters.length - 1;
    }
    if (!sameLimit(meter.limit, limit)) {
      relimited ||= spent(meter) > 0;
      draft.meters = draft.meters.with(position, relimit(meter, limit));
    }
    return position;
  });
  return { limits, positions, relimited };
}

/** Costs in a plan's order, rearranged into the order of the meters. */
export function byMeter(draft: Draft, { positions }: Applied, costs: readonly number[]): number[] {
  return draft.meters.map((_meter, position) => costs[positions.indexOf(position)] ?? 0);
}

/** Tells a moving limit of demand on it, after `applyPlan`. Returns whether anything was recorded. */
export function observe(draft: Draft, plan: Plan, traffic: { admitted: number; refused: number }): boolean {
  const { windows, tuning } = draft;
  const units = traffic.admitted + traffic.refused;
  if (units === 0) return false;
  if (plan.dynamic && windows) draft.windows = recordDemand(windows, plan.dynamic, plan.limits[0], units);
  if (plan.adaptive && tuning)
    draft.tuning = recordTraffic(tuning, plan.adaptive, plan.limits[0], traffic, draft.atMs);
  return draft.windows !== windows || draft.tuning !== tuning;
}

/** When the plan's main limit may next move. Infinity for a static one. */
export function movesAtMs(draft: Draft, plan: Plan): number {
  return (plan.dynamic ? draft.windows : plan.adaptive && draft.tuning)?.endMs ?? Infinity;
}

/** From this time on the ledger says no more than an empty one, and can be forgotten. */
export function expiresAtMs({ meters, queue, holds, blockedUntilMs, windows, tuning }: Ledger): number {
  return Math.max(
    blockedUntilMs,
    windows ? windowsExpireAtMs(windows) : 0,
    tuning?.expiresAtMs ?? 0,
    holds.reduce((latestMs, hold) => Math.max(latestMs, hold.expiresAtMs), 0),
    ...afterCharges(meters, queue).map((meter) => meter.state.atMs + wholeInMs(meter)),
  );
}
