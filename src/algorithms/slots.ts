/**
 * The arithmetic of concurrency limits, which allow at most `rate` slots in use at once. A request takes slots and
 * releases them when it ends. A slot that is never released expires after `per`.
 */
import type { Limit } from "./algorithm.ts";

/** A slot can be released at any moment, so a refused caller is told to retry this soon. */
export const SLOT_RETRY_MS = 1000;
/**
 * The most entries that a key keeps. At the cap, the two that were taken closest together are merged. A slot that is
 * never released then expires late, but never early.
 */
const MAX_SLOT_ENTRIES = 2048;

/** Slots of one limit that were taken at the same time, or between `firstMs` and `lastMs` if entries were merged. */
export interface Taken {
  readonly name: string;
  readonly firstMs: number;
  readonly lastMs: number;
  readonly untilMs: number;
  readonly units: number;
}

/** The slots in use, for all of a key's concurrency limits. */
export type Slots = readonly Taken[];

export function unexpired(slots: Slots, nowMs: number): Slots {
  return slots.some(({ untilMs }) => untilMs <= nowMs)
    ? slots.filter(({ untilMs }) => untilMs > nowMs)
    : slots;
}

export function freeSlots(slots: Slots, { name, rate }: Limit): number {
  return slots.reduce((free, taken) => (taken.name === name ? free - taken.units : free), rate);
}

/** The wait before a retry. It is 0 if `cost` fits now, and Infinity if it never can. */
export function slotWaitMs(slots: Slots, limit: Limit, cost: number, nowMs: number): number {
  if (cost > limit.rate) return Infinity;
  let lacking = cost - freeSlots(slots, limit);
  if (lacking <= 0) return 0;
  const expiring = slots.filter(
    ({ name, untilMs }) => name === limit.name && untilMs < nowMs + SLOT_RETRY_MS,
  );
  for (const { units, untilMs } of expiring.sort((a, b) => a.untilMs - b.untilMs)) {
    lacking -= units;
    if (lacking <= 0) return untilMs - nowMs;
  }
  return SLOT_RETRY_MS;
}

export function takeSlots(slots: Slots, { name, perMs }: Limit, units: number, atMs: number): Slots {
  const grown = [...slots, { name, firstMs: atMs, lastMs: atMs, untilMs: atMs + perMs, units }];
  return grown.length > MAX_SLOT_ENTRIES ? joinClosest(grown) : grown;
}

/**
 * Releases the slots taken at `takenAtMs`. If they have expired or been reset, no other request's slots are freed.
 */
export function releaseSlots(slots: Slots, { name }: Limit, units: number, takenAtMs: number): Slots {
  let unreleased = units;
  return slots.flatMap((taken) => {
    if (unreleased === 0 || taken.name !== name || takenAtMs < taken.firstMs || takenAtMs > taken.lastMs)
      return taken;
    const freed = Math.min(unreleased, taken.units);
    unreleased -= freed;
    return freed < taken.units ? { ...taken, units: taken.units - freed } : [];
  });
}

/** Applies a shortened `per`, so that no slot outlasts one taken now. Returns the same list if nothing changes. */
export function shortenSlots(slots: Slots, { name, perMs }: Limit, nowMs: number): Slots {
  const latestMs = (taken: Taken): number =>
    taken.name === name ? Math.min(taken.untilMs, Math.max(nowMs, taken.lastMs) + perMs) : taken.untilMs;
  return slots.some((taken) => latestMs(taken) < taken.untilMs)
    ? slots.map((taken) => ({ ...taken, untilMs: latestMs(taken) }))
    : slots;
}

function joinClosest(slots: Slots): Slots {
  const previous = new Map<string, Taken>();
  let closest: readonly [Taken, Taken] | undefined;
  for (const taken of slots) {
    const before = previous.get(taken.name);
    if (before && (!closest || spanMs([before, taken]) < spanMs(closest))) closest = [before, taken];
    previous.set(taken.name, taken);
  }
  if (!closest) return slots;
  const [a, b] = closest;
  const firstMs = Math.min(a.firstMs, b.firstMs);
  const untilMs = Math.max(a.untilMs, b.untilMs);
  const joined = {
    name: a.name,
    firstMs,
    lastMs: firstMs + spanMs(closest),
    untilMs,
    units: a.units + b.units,
  };
  return slots.flatMap((taken) => (taken === a ? [] : taken === b ? joined : taken));
}

function spanMs([a, b]: readonly [Taken, Taken]): number {
  return Math.max(a.lastMs, b.lastMs) - Math.min(a.firstMs, b.firstMs);
}
