/**
 * Converts a ledger from record version 1. That version kept concurrency slots in a meter, as a sliding log, and its
 * holds referred to meters by position.
 */
import { isSlots } from "../algorithms/algorithm.ts";
import type { Meter } from "../algorithms/meter.ts";
import type { Log } from "../algorithms/sliding-log.ts";
import type { Taken } from "../algorithms/slots.ts";
import { type Hold, isPause, type Ledger, type ScheduledCharge } from "../ledger/ledger.ts";

interface OldHold extends ScheduledCharge, Pick<Hold, "id" | "expiresAtMs"> {
  /** The positions of the meters that the check used. Absent if it used all of them. */
  readonly positions?: readonly number[];
}

export interface Version1 extends Omit<Ledger, "holds"> {
  readonly holds: readonly OldHold[];
}

export function fromVersion1({ meters, queue, holds, ...rest }: Version1): Ledger {
  const isMeter = (position: number): boolean => !isSlots((meters[position] as Meter).limit);
  const plans = new Map<string, Hold["plan"]>();
  return {
    ...rest,
    meters: meters.filter((_meter, position) => isMeter(position)),
    slots: meters.flatMap((meter, position) => (isMeter(position) ? [] : slotsIn(meter, position, queue))),
    queue: queue.flatMap((scheduled) => {
      const units = scheduled.units.filter((_units, position) => isMeter(position));
      return isPause(scheduled) || units.length > 0 ? { atMs: scheduled.atMs, units } : [];
    }),
    holds: holds.map(({ units, positions = [...units.keys()], ...hold }) => {
      const limits = positions.map((position) => (meters[position] as Meter).limit);
      const plan = plans.get(String(positions)) ?? { limits };
      plans.set(String(positions), plan);
      return { ...hold, plan, costs: positions.map((position) => units[position] ?? 0) };
    }),
  };
}

function slotsIn(
  { limit: { name, perMs }, state }: Meter,
  position: number,
  queue: readonly ScheduledCharge[],
): Taken[] {
  const scheduled = queue.map(({ atMs, units }) => [atMs, units[position] ?? 0] as const);
  return [...(state as Log).entries, ...scheduled].flatMap(([atMs, units]) =>
    units > 0 ? { name, firstMs: atMs, lastMs: atMs, untilMs: atMs + perMs, units } : [],
  );
}
