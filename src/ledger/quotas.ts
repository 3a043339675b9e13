/**
 * Keeps quotas: limits with `history`, whose usage is recorded for billing and which can draw on prepaid credit. This
 * file also carries the count over when a limit gains or loses `history`.
 */
import { type Limit, sameLimit, sameShape } from "../algorithms/algorithm.ts";
import { windowAt } from "../algorithms/fixed-window.ts";
import { newMeter, spent } from "../algorithms/meter.ts";
import { allowanceLeft, allowanceSpent, recorded, use } from "../algorithms/quota.ts";
import { corrected, isStageCurrent, withFundsLowered, withNewStage } from "../algorithms/stages.ts";
import { armedAt, withRate } from "./alerts.ts";
import type { BilledPeriod, Quota } from "./billing.ts";
import type { Counter } from "./counter.ts";
import { currentGeneration, type Draft, type Ledger, nextGeneration } from "./ledger.ts";
import { meters, positionOf } from "./meters.ts";
import { openPeriod, reshapedPeriod } from "./periods.ts";
import { SETTLING_MS } from "./retention.ts";
import { ledgerNameOf } from "./units.ts";

export const quotas: Counter = {
  canSchedule: false,
  takesCredit: true,
  refusalLastsMs: Infinity,

  adopt(draft, limit) {
    const hasNewLimit = adoptLimit(draft, limit);
    const hasNewStage = updateStage(draft, quotaFor(draft, limit));
    return hasNewLimit || hasNewStage;
  },

  read(draft, limit) {
    const { period, credit } = quotaFor(draft, limit);
    return {
      remaining: allowanceLeft(period) + credit,
      fullAtMs: allowanceSpent(period) > 0 ? period.endMs : 0,
    };
  },

  // A request is billed in the period in which it goes ahead, so it may not wait past the end of this one.
  longestWaitMs: (draft, limit) => quotaFor(draft, limit).period.endMs - draft.atMs - 1,

  waitMs(draft, limit, cost) {
    const { period, credit } = quotaFor(draft, limit);
    if (cost <= allowanceLeft(period) + credit) return 0;
    return cost <= limit.rate + credit ? period.endMs - draft.atMs : Infinity;
  },

  // A key with credit stores every charge. Otherwise its credit would end up paying for allowance lost in a crash.
  take(draft, limit, cost, atMs) {
    const quota = quotaFor(draft, limit);
    const { period, credit } = use(quota, cost, atMs);
    putQuota(draft, { ...quota, period: { ...period, lastMs: Math.max(period.lastMs, atMs) }, credit });
    return quota.credit > 0;
  },

  withhold(draft, limit, units) {
    const quota = quotaFor(draft, limit);
    const withheld = quota.period.withheld + Math.min(units, allowanceLeft(quota.period));
    putQuota(draft, { ...quota, period: { ...quota.period, withheld } });
  },

  // Only the period that was charged is corrected, even if it has closed since.
  correct(draft, limit, correction) {
    const { atMs, charged, actual } = correction;
    if (actual === charged) return "none";
    const quota = quotaCharged(draft, limit);
    if (!quota) {
      // The work is in a unit that the limit no longer counts, and there is no retired quota to bill it to.
      if (quotaNamed(draft, limit.name)) return "none";
      // The key's first request was charged 0, so nothing of it was stored.
      quotas.adopt(draft, limit);
      putQuota(draft, { ...quotaFor(draft, limit), firstGeneration: correction.generation });
      quotas.take(draft, limit, actual, draft.atMs);
      return "before_reply";
    }
    const wasCharged = ({ name, startMs, endMs }: BilledPeriod): boolean =>
      name === quota.limit.name && startMs <= atMs && atMs < endMs;
    const { archive } = draft;
    const found = wasCharged(quota.period) ? quota.period : archive?.closed.find(wasCharged);
    if (!found) return "none";
    const before = { period: { ...found, lastMs: Math.max(found.lastMs, atMs) }, credit: quota.credit };
    const { period, credit } = corrected(before, actual - charged, correction);
    const drawn = quota.credit - credit;
    const updated = (each: BilledPeriod): BilledPeriod => {
      if (each === found) return period;
      // Older periods are left alone, or every correction would have to rewrite the archive.
      const isRecent = each.name === quota.limit.name && each.endMs + SETTLING_MS > draft.atMs;
      return isRecent ? withFundsLowered(each, drawn) : each;
    };
    putQuota(draft, { ...quota, credit, period: updated(quota.period) });
    if (archive?.closed.some((each) => updated(each) !== each))
      draft.archive = { ...archive, closed: archive.closed.map(updated) };
    return "before_reply";
  },
};

export function quotaNamed({ quotas }: Ledger, name: string): Quota | undefined {
  return quotas?.find(({ limit }) => limit.name === name);
}

/** The quota that a charge under this limit went to. It is a retired one if the limit's unit has changed since. */
export function quotaCharged(ledger: Ledger, limit: Limit): Quota | undefined {
  return quotaNamed(ledger, ledgerNameOf(ledger, limit));
}

export function putQuota(draft: Draft, quota: Quota): void {
  const { quotas = [] } = draft;
  const index = quotas.findIndex(({ limit }) => limit.name === quota.limit.name);
  draft.quotas = index < 0 ? [...quotas, quota] : quotas.with(index, quota);
}

/**
 * Moves a quota's count to a meter, once its limit has lost `history`. The quota is kept so that its usage can still
 * be read. Returns false if there was no quota in use.
 */
export function leaveQuota(draft: Draft, limit: Limit): boolean {
  const quota = quotaNamed(draft, limit.name);
  if (!quota?.isInUse) return false;
  putQuota(draft, { ...quota, isInUse: false });
  const plain = withoutHistory(quota.limit);
  meters.adopt(draft, plain);
  meters.withhold(draft, plain, quota.period.used);
  // Date the meter from the start of the period, so that the period's charges can still be refunded.
  const sinceMs = quota.period.startMs;
  draft.meters = draft.meters.map((meter) =>
    meter.limit.name === limit.name ? { ...meter, sinceMs } : meter,
  );
  return true;
}

/** Makes the quota count by this limit and the key's present class. Returns false if it did so already. */
function adoptLimit(draft: Draft, limit: Limit): boolean {
  const known = quotaNamed(draft, limit.name);
  const isCurrent =
    known?.isInUse &&
    sameLimit(known.limit, limit) &&
    known.period.class === draft.class &&
    known.limit.lowCredit === limit.lowCredit &&
    String(known.limit.alerts) === String(limit.alerts);
  if (isCurrent) return false;
  const running = known ? reshapedPeriod(draft, known, limit) : openPeriod(draft, limit);
  const period = takeOverMeter(draft, limit, { ...withRate(running, limit.rate), class: draft.class });
  const kept = known ?? { credit: 0, firstGeneration: currentGeneration(draft) };
  // During a deploy, a Worker of release 0.2.0 sends the limit without its unit.
  const withUnit = limit.unit || !known?.limit.unit ? limit : { ...limit, unit: known.limit.unit };
  const quota = { ...kept, limit: withUnit, period, isInUse: true };
  putQuota(draft, known?.limit.lowCredit === limit.lowCredit ? quota : armedAt(quota, limit, quota.credit));
  return true;
}

/**
 * Begins a new stage if the allowance or the credit has changed, for whatever reason. Returns whether that is worth
 * storing. A period's first stage is not, so that reading an unused period writes nothing.
 */
function updateStage(draft: Draft, quota: Quota): boolean {
  if (isStageCurrent(quota)) return false;
  const isFirst = !quota.period.stages;
  const generation = isFirst && quota.period.used === 0 ? 0 : nextGeneration(draft);
  putQuota(draft, { ...quota, period: withNewStage(quota, generation) });
  return !isFirst;
}

function quotaFor(ledger: Ledger, { name }: Limit): Quota {
  return quotaNamed(ledger, name) as Quota;
}

/**
 * Moves a meter's count into the period, once its limit has gained `history`. The count is billed only if the meter
 * had the same window. Otherwise it is withheld from the allowance.
 */
function takeOverMeter(draft: Draft, limit: Limit, period: BilledPeriod): BilledPeriod {
  const position = positionOf(draft, limit);
  const meter = draft.meters[position];
  if (!meter) return period;
  draft.meters = draft.meters.with(position, newMeter(withoutHistory(meter.limit), draft.atMs));
  const counted = windowAt(meter.limit, meter.limit.start === "first_hit" ? meter.sinceMs : draft.atMs);
  // The meter may have taken its count from a quota earlier in this window. That part is already billed.
  const billed = [period, ...(draft.archive?.closed ?? [])]
    .filter(({ name, endMs }) => name === limit.name && endMs > counted.startMs)
    .reduce((sum, { used }) => sum + used, 0);
  const units = Math.max(0, Math.ceil(spent(meter)) - billed);
  if (units === 0) return period;
  if (!sameShape(meter.limit, limit)) return { ...period, withheld: Math.min(units, limit.rate) };
  // A `first_hit` period takes the meter's window, so that it contains the charges of tickets that are still open.
  const window = limit.start === "first_hit" && billed === 0 ? counted : period;
  return {
    ...recorded(period, units, draft.atMs),
    startMs: window.startMs,
    endMs: window.endMs,
    lastMs: draft.atMs,
  };
}

export function withoutHistory({ history, alerts, lowCredit, unit, ...limit }: Limit): Limit {
  return limit;
}
