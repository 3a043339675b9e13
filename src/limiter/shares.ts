/** Divides a key's limits among its shards, and moves spending from one shard to another. */
import { isBucket, type Limit } from "../algorithms/algorithm.ts";
import { type Meter, refund, spent } from "../algorithms/meter.ts";
import type { Ledger, Plan } from "../ledger/ledger.ts";
import { type ActualCost, actualUnder, costsByName, FULL_REFUND } from "../ledger/settle.ts";
import type { Caller } from "../runtime.ts";
import type { Backend } from "./backend.ts";

export interface Shard {
  readonly backend: Backend;
  /** This shard's share of the key's limits. */
  readonly plan: Plan;
}

const MAX_TRIES = 4;

const sharesOf = new WeakMap<Plan, Plan[]>();

/** Returns one plan for each shard. Their limits add up to the unsharded limit: 10 over 3 shards is 4, 3 and 3. */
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
 * Moves up to `wanted` of one shard's spending to others that have room, and returns how much it moved. The others
 * are charged before the first is refunded, so a failure halfway can withhold capacity but never create it.
 */
export async function moveSpending(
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
 * Moves a shard's overdraft to the other shards after a settlement. It moves no more than that settlement's own cost,
 * because several settlements may be doing the same at once.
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
  const moved = await moveSpending(from, others, excess, caller);
  // Some excess may have found no room. A window's debt ends with the window. A bucket's debt is divided among all
  // shards, because the others would otherwise refill while this one repays it.
  const debts = meters.map(({ limit }, at) =>
    isBucket(limit.algorithm) ? Math.floor(((excess[at] ?? 0) - (moved[at] ?? 0)) / backends.length) : 0,
  );
  if (!debts.some(Boolean)) return;
  const nothing = debts.map(() => 0);
  await Promise.all(others.map((shard) => adjustCharge(shard, nothing, debts, caller)));
  const handedOver = debts.map((units) => units * others.length);
  await adjustCharge(from, handedOver, nothing, caller);
}

/**
 * Charges a shard as much of `wanted` as it has room for. Other isolates may be spending there too, so after a
 * refusal it tries again with what that refusal says is left.
 */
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

/** Changes a shard's count by `actual` minus `costs`. It does so by settling, which a limit cannot refuse. */
function adjustCharge(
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

/** Rebuilds the key's unsharded limits from one shard's meters, because a ticket does not carry them. */
function unshardedPlan(ledger: Ledger, meters: readonly Meter[]): Plan {
  const [main, ...named] = meters.map(({ limit }) => ({ ...limit, ...limit.whole }));
  return { limits: [main as Limit, ...named], class: ledger.class };
}

/** Returns how much of `units` a refund would give back. A sliding window refunds only from its current window. */
function refundable(meter: Meter | undefined, units: number): number {
  if (!meter) return 0;
  const refunded = spent(meter) - spent(refund(meter, units, meter.state.atMs));
  // The margin keeps a floating-point error from rounding up to one more unit, and `|| 0` turns -0 into 0.
  return Math.ceil(refunded - 1e-6) || 0;
}
