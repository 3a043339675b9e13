/**
 * Corrects a charge to a quota, so that the result is what it would be if the charge had always had its final size.
 *
 * That takes more than the period's totals, because a top-up or a new limit changes who pays. So a period is kept as
 * stages, and each such change begins a new one. A correction is applied at the end of the stage in which the charge
 * was made, with that stage's allowance and credit. The later stages are then paid for again.
 *
 * For example, a prepaid key has 1 credit, and a request is charged 1. The key is topped up by 5, and the request is
 * then settled at 10. The first stage had only 1 credit, so 9 units are overdraft, and the key keeps its 5.
 */
import {
  afterPaying,
  type Balance,
  meansOf,
  type Period,
  type Stage,
  type Totals,
  usedOnDay,
  withTotals,
} from "./quota.ts";

/**
 * The most stages that a period keeps. The oldest is dropped first, and its charges then count as made before the
 * first stage.
 */
export const MAX_STAGES = 64;

const NOTHING_USED: Totals = { used: 0, fromCredit: 0, owed: 0 };

/** True if the allowance and the credit are still those of the period's latest stage. */
export function isStageCurrent(balance: Balance<Period>): boolean {
  const latest = withoutOutdatedStages(balance.period).stages?.at(-1);
  const { allowance, funds } = meansOf(balance);
  return latest?.allowance === allowance && latest.funds === funds;
}

/** The period with a new stage, for the charges from this generation on. */
export function withNewStage<P extends Period>(balance: Balance<P>, generation: number): P {
  const { used, fromCredit, owed, stages = [] } = withFundsCapped(balance);
  const stage: Stage = { generation, ...meansOf(balance), used, fromCredit, owed };
  return { ...balance.period, stages: [...stages.slice(1 - MAX_STAGES), stage] };
}

/** Credit that was taken off, or was spent in another period, can no longer pay for a correction in any stage. */
export function withFundsCapped<P extends Period>(balance: Balance<P>): P {
  const period = withoutOutdatedStages(balance.period);
  const { funds } = meansOf(balance);
  if (!period.stages?.some((stage) => stage.funds > funds)) return period;
  return {
    ...period,
    stages: period.stages.map((stage) => ({ ...stage, funds: Math.min(stage.funds, funds) })),
  };
}

/** Adds `change` units to a charge, or refunds them if `change` is negative. */
export function corrected<P extends Period>(
  balance: Balance<P>,
  change: number,
  charge: { readonly atMs: number; readonly generation: number },
): Balance<P> {
  const period = withFundsCapped(balance);
  const stages = period.stages ?? [];
  const earlier = stages.filter(({ generation }) => generation <= charge.generation);
  const later = stages.slice(earlier.length);
  // A charge from before the first stage may have been paid for in any way, so its refund has no floor.
  const own = earlier.at(-1) ?? { ...(later[0] ?? meansOf(balance)), ...NOTHING_USED };
  const atEndOfOwn = later[0] ?? period;

  // A crash may have lost the charge, so no more is refunded than its day holds.
  let totals =
    change > 0
      ? afterPaying(atEndOfOwn, change, own)
      : afterRefunding(atEndOfOwn, Math.min(-change, usedOnDay(period, charge.atMs)), own);
  const repaid: Stage[] = [];
  for (const [index, stage] of later.entries()) {
    repaid.push({ ...stage, ...totals });
    totals = afterPaying(totals, (later[index + 1] ?? period).used - stage.used, stage);
  }
  const restaged = repaid.length > 0 ? { ...period, stages: [...earlier, ...repaid] } : period;
  return withTotals({ period: restaged, credit: balance.credit }, totals, charge.atMs);
}

/** A refund cancels overdraft, then returns credit, then frees allowance. It undoes nothing from before `floor`. */
function afterRefunding({ used, fromCredit, owed }: Totals, units: number, floor: Totals): Totals {
  const cancelled = Math.min(units, Math.max(0, owed - floor.owed));
  const returned = Math.min(units - cancelled, Math.max(0, fromCredit - floor.fromCredit));
  return { used: used - units, fromCredit: fromCredit - returned, owed: owed - cancelled };
}

/** Release 0.2.0 refunds without updating stages. After a rollback, totals below the latest stage's show that it has. */
function withoutOutdatedStages<P extends Period>(period: P): P {
  const latest = period.stages?.at(-1);
  const isOutdated =
    latest &&
    (period.used < latest.used || period.fromCredit < latest.fromCredit || period.owed < latest.owed);
  return isOutdated ? { ...period, stages: [] } : period;
}

/** Credit that a correction drew in another period is gone from every stage of this one, so a top-up cannot replace it. */
export function withFundsLowered<P extends Period>(period: P, drawn: number): P {
  if (drawn <= 0 || !period.stages) return period;
  return {
    ...period,
    stages: period.stages.map((stage) => ({ ...stage, funds: Math.max(0, stage.funds - drawn) })),
  };
}
