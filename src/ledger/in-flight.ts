/**
 * Works out what a limit would have left if the calls in flight used none of their estimates. A call to a language model
 * usually gives back most of its estimate, so a request that is refused only because of estimates should try again soon.
 */
import type { Limit } from "../algorithms/algorithm.ts";
import type { Draft } from "./ledger.ts";
import { counterFor } from "./plan.ts";

/** The wait for such a request. SDKs retry twice, so a shorter wait would use up their tries before a call has ended. */
export const RETRY_IN_FLIGHT_MS = 3000;

/** Returns a copy of the draft with this limit's estimates refunded, or undefined if no hold has one. */
export function withoutEstimates(draft: Draft, limit: Limit): Draft | undefined {
  let settled: Draft | undefined;
  for (const { plan, costs, guesses, atMs, generation = atMs } of draft.holds) {
    if (!guesses) continue;
    const index = plan.limits.findIndex(({ name }) => name === limit.name);
    const [chargedUnder, charged] = [plan.limits[index], costs[index]];
    if (!chargedUnder || !charged || !guesses[index]) continue;
    settled ??= { ...draft };
    counterFor(chargedUnder).correct(settled, chargedUnder, { atMs, generation, charged, actual: 0 });
  }
  return settled;
}
