/** Receipts, which say what a check was charged, and holds, which are the receipts that a ledger keeps under an id. */
import { isSlots, type Limit, sameLimit } from "../algorithms/algorithm.ts";
import { currentGeneration, type Draft, type Hold, latest } from "./ledger.ts";

/** The most holds that one key keeps. At the cap the oldest is dropped, and its ticket no longer works. */
export const MAX_HOLDS = 4096;
/** A hold lasts this long, or as long as its slots. */
export const HOLD_MS = 15 * 60_000;
/** How many of the latest holds are searched for equal limits, which a new hold can then share. */
const RECENT_HOLDS = 8;

/** What a check was charged. It holds all that is needed to settle the charge later. */
export interface Receipt {
  /** The limits as they were charged: after the key's terms, and after demand has moved them. */
  readonly limits: readonly Limit[];
  /** One for each limit. A missing one is 0. */
  readonly costs: readonly number[];
  /** When the request went ahead, on the ledger's clock. */
  readonly atMs: number;
  /** Orders the charge against top-ups, changes of limit and `forget`. See `currentGeneration`. */
  readonly generation: number;
  /** Present if the ledger keeps the receipt as a hold. */
  readonly id?: string | undefined;
}

/** The receipt for a charge that is made now. With an id, the ledger also keeps it as a hold. */
export function issueReceipt(
  draft: Draft,
  limits: readonly Limit[],
  costs: readonly number[],
  atMs: number,
  id?: string,
  guesses?: Hold["guesses"],
): Receipt {
  const receipt = { limits, costs, atMs, generation: currentGeneration(draft) };
  if (id === undefined) return receipt;
  keepHold(draft, id, receipt, guesses);
  return { ...receipt, id };
}

/** A receipt for other costs under the same limits at the same time. It divides a lease among its requests. */
export function withCosts({ limits, atMs, generation }: Receipt, costs: readonly number[]): Receipt {
  return { limits, costs, atMs, generation };
}

/** The receipt for a charge that an earlier release made. It knew no generations, so the time stands in for one. */
export function earlierReceipt(charge: Omit<Receipt, "generation">): Receipt {
  return { ...charge, generation: charge.atMs };
}

/** Removes a hold and returns its receipt. Undefined if the hold was settled before, has expired or never existed. */
export function takeHold(draft: Draft, id: string): Receipt | undefined {
  const hold = draft.holds.find((each) => each.id === id && each.expiresAtMs > draft.atMs);
  if (!hold) return undefined;
  draft.holds = draft.holds.filter((other) => other !== hold);
  const { plan, costs, atMs, generation = atMs } = hold;
  return { limits: plan.limits, costs, atMs, generation, id };
}

/** A hold lasts for `HOLD_MS`, or until its slots expire if that is later. */
export function holdExpiresAtMs({ limits, atMs }: Pick<Receipt, "limits" | "atMs">): number {
  const slotsLastMs = latest(limits, (limit) => (isSlots(limit) ? limit.perMs : 0));
  return atMs + Math.max(HOLD_MS, slotsLastMs);
}

function keepHold(
  draft: Draft,
  id: string,
  { limits, costs, atMs, generation }: Receipt,
  guesses: Hold["guesses"],
): void {
  const hasSameLimits = ({ plan }: Hold): boolean =>
    plan.limits.length === limits.length &&
    plan.limits.every((limit, at) => sameLimit(limit, limits[at] as Limit));
  const plan = draft.holds.slice(-RECENT_HOLDS).findLast(hasSameLimits)?.plan ?? { limits };
  const expiresAtMs = holdExpiresAtMs({ limits, atMs });
  const hold = { id, plan, costs, atMs, generation, expiresAtMs, ...(guesses && { guesses }) };
  draft.holds = [...draft.holds.slice(1 - MAX_HOLDS), hold];
}
