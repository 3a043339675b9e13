/** A charge that can still be changed, and the one way of changing it. */
import type { ActualCost, SettleInput } from "../ledger/settle.ts";
import { type Caller, type Clock, sleep } from "../runtime.ts";
import type { Answer, Backend, CheckOperation } from "./backend.ts";

/** Together within the 30 seconds that a request may outlive its response. */
const RETRY_AFTER_MS = [250, 1000, 3000, 8000];

export const NOTHING: ActualCost = { cost: 0 };

export interface Reservation extends Omit<SettleInput, "actual"> {
  readonly backend: Backend;
}

export function reservationOf(
  { costs, holdId }: CheckOperation,
  { backend, plan, verdict }: Answer,
): Reservation {
  return { backend, holdId, receipt: { plan, costs: verdict.costs ?? costs, atMs: verdict.atMs } };
}

/** False if the charge is not known. Throws if its owner fails. */
export function settle(
  { backend, ...charge }: Reservation,
  actual: ActualCost,
  caller: Caller,
): Promise<boolean> {
  return backend.perform({ kind: "settle", ...charge, actual }, caller);
}

/** Settles for a request that has nobody to report a failure to. */
export class Settler {
  readonly #clock: Clock;
  readonly #warn: (error: unknown) => void;

  constructor(clock: Clock, warn: (error: unknown) => void) {
    this.#clock = clock;
    this.#warn = warn;
  }

  /** Ends after the first attempt, and never throws. Only a hold is tried again, since only that is safe to repeat. */
  async settle(reservation: Reservation, actual: ActualCost, caller: Caller): Promise<void> {
    const { backend, holdId } = reservation;
    if (!(await this.#attempt(reservation, actual, caller)) && holdId !== undefined)
      caller.waitUntil(this.#retry({ backend, holdId }, actual, caller));
  }

  async #retry(reservation: Reservation, actual: ActualCost, caller: Caller): Promise<void> {
    for (const delayMs of RETRY_AFTER_MS) {
      await sleep(this.#clock, delayMs);
      if (await this.#attempt(reservation, actual, caller)) return;
    }
  }

  async #attempt(reservation: Reservation, actual: ActualCost, caller: Caller): Promise<boolean> {
    try {
      await settle(reservation, actual, caller);
      return true;
    } catch (error) {
      this.#warn(error);
      return false;
    }
  }
}
