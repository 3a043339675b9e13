/** A key's limits divided among its shards, and capacity moved from one shard to another. */
import { isBucket, type Limit } from "../algorithms/algorithm.ts";
import { type Meter, refund, spent } from "../algorithms/meter.ts";
import type { Ledger, Plan } from "../ledger/ledger.ts";
import { type ActualCost, actualUnder, costsByName, FULL_REFUND } from "../ledger/settle.ts";
import type { Caller } from "../runtime.ts";
import type { Backend } from "./backend.ts";

export interface Shard {
  readonly backend: Backend;
  /** Its share of the key's plan. */
  readonly plan: Plan;
}

const MAX_TRIES = 4;

const sharesOf = new WeakMap<Plan, Plan[]>();

/** One plan for each shard. Their limits add up to the whole. */
export function divide(plan: Plan, count: number): readonly Plan[] {
  const known = sharesOf.get(plan);
  if (known?.length === count) return known;
  const shares = Array.from({ length: count }, (_none, index): Plan => {
    const part = (units: number): number => Math.floor(units / count) + (index < units % count ? 1 : 0);
    const share = ({ rate, burst, ...limit }: Limit): Limit => ({
      ...limit,
      rate: part(rate),
      burst: part(burst),
      whole: { rate, burst },
    });
    const [main, ...named] = plan.limits;
    return { limits: [share(main), ...named.map(share)], class: plan.class };
  });
  sharesOf.set(plan, shares);
  return shares;
}

/**
 * Moves up to `wanted` of one shard's spending to others that have room, and gives what it moved. They are charged
 * first, so a failure halfway withholds capacity and never makes any.
 */
export async function shift(
  from: Shard,
  others: readonly Shard[],
  wanted: readonly number[],
  caller: Caller,
): Promise<number[]> {
  const { meters } = await from.backend.perform({ kind: "inspect" }, caller);
  const movable = from.plan.limits.map(({ name }, at) =>
    refundable(
      meters.find(({ limit }) => limit.name === name),
      wanted[at] ?? 0,
    ),
  );
  let left = movable;
  for (const other of others) {
    if (!left.some(Boolean)) break;
    const taken = await takeUpTo(other, left, caller);
    if (!taken) continue;
    const { costs, atMs } = taken;
    const receipt = { limits: from.plan.limits, costs, atMs };
    await from.backend.perform({ kind: "settle", receipt, actual: FULL_REFUND }, caller);
    left = left.map((units, at) => units - (costs[at] ?? 0));
  }
  return movable.map((units, at) => units - (left[at] ?? 0));
}

/**
 * After a settlement at one shard, makes what that is overdrawn by count against the others. It moves no more than
 * the settlement's own cost, since several may be at it at once.
 */
export async function spreadExcess(
  backends: readonly Backend[],
  index: number,
  actual: ActualCost,
  caller: Caller,
): Promise<void> {
  const ledger = await (backends[index] as Backend).perform({ kind: "inspect" }, caller);
  const meters = ledger.meters.filter(({ limit }) => limit.whole);
  const excess = meters.map((meter) =>
    Math.max(
      0,
      Math.min(Math.ceil(spent(meter) - meter.limit.burst), actualUnder(actual, meter.limit.name) ?? 0),
    ),
  );
  if (!excess.some(Boolean)) return;

  const others = divide(unshardedPlan(ledger, meters), backends.length).map((plan, at) => ({
    backend: backends[at] as Backend,
    plan,
  }));
  const [from] = others.splice(index, 1) as [Shard];
  const moved = await shift(from, others, excess, caller);
  // A window's debt ends with the window. A bucket's must be repaid by every shard, or the others would refill meanwhile.
  const debts = meters.map(({ limit }, at) =>
    isBucket(limit.algorithm) ? Math.floor(((excess[at] ?? 0) - (moved[at] ?? 0)) / backends.length) : 0,
  );
  if (!debts.some(Boolean)) return;
  await Promise.all(
    others.map((shard) =>
      correct(
        shard,
        debts.map(() => 0),
        debts,
        caller,
      ),
    ),
  );
  await correct(
    from,
    debts.map((units) => units * others.length),
    debts.map(() => 0),
    caller,
  );
}

/** Charges a shard as much of `wanted` as it has room for. Others may be spending there, so a refusal says what to try next. */
async function takeUpTo(
  { backend, plan }: Shard,
  wanted: readonly number[],
  caller: Caller,
): Promise<{ costs: readonly number[]; atMs: number } | undefined> {
  let costs = wanted;
  for (let tries = 0; tries < MAX_TRIES && costs.some(Boolean); tries += 1) {
    const { outcome, atMs, readings } = await backend.perform(
      { kind: "check", plan, costs, maxDelayMs: 0 },
      caller,
    );
    if (outcome === "allowed") return { costs, atMs };
    costs = costs.map((units, at) => Math.min(units, readings[at]?.remaining ?? 0));
  }
  return undefined;
}

function correct(
  { backend, plan }: Shard,
  costs: readonly number[],
  actual: readonly number[],
  caller: Caller,
): Promise<boolean> {
  const { limits } = plan;
  return backend.perform(
    { kind: "settle", receipt: { limits, costs }, actual: costsByName(limits, actual) },
    caller,
  );
}

/** A ticket does not say what the key's limits are, but each share does. */
function unshardedPlan(ledger: Ledger, meters: readonly Meter[]): Plan {
  const [main, ...named] = meters.map(({ limit }) => ({ ...limit, ...limit.whole }));
  return { limits: [main as Limit, ...named], class: ledger.class };
}

/** A sliding window takes back only what its present window holds. */
function refundable(meter: Meter | undefined, units: number): number {
  return meter ? Math.ceil(spent(meter) - spent(refund(meter, units, meter.state.atMs)) - 1e-6) || 0 : 0;
}
