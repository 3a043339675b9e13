/** Decides when an alert that has been raised may be raised again. events.ts raises the alerts. */
import type { Limit } from "../algorithms/algorithm.ts";
import type { BilledPeriod, Quota } from "./billing.ts";

/** The most earlier allowances whose alerts a period remembers. */
const MAX_EARLIER_RATES = 8;

export function isReached(percent: number, used: number, rate: number): boolean {
  return used * 100 >= percent * rate;
}

/**
 * The period under another allowance, to which its thresholds apply afresh. A threshold that has raised an event stays
 * silent only if usage is already past it under the new allowance too.
 *
 * Isolates can disagree about a key's class for a while, so the allowance may go back and forth. The period therefore
 * remembers the alerts of each allowance, and a return to one repeats none of them.
 */
export function withRate(period: BilledPeriod, rate: number): BilledPeriod {
  const { used, alerted, earlierAlerts = [] } = period;
  if (rate === period.rate || (alerted.length === 0 && earlierAlerts.length === 0))
    return { ...period, rate };
  const all = [...earlierAlerts, { rate: period.rate, alerted }];
  const passed = all.flatMap((each) => each.alerted).filter((percent) => isReached(percent, used, rate));
  return {
    ...period,
    rate,
    alerted: all.find((each) => each.rate === rate)?.alerted ?? [...new Set(passed)],
    earlierAlerts: all.filter((each) => each.rate !== rate).slice(-MAX_EARLIER_RATES),
  };
}

/** The period as if this threshold had raised no event, under any allowance under which usage is now below it. */
export function withoutAlert(period: BilledPeriod, percent: number): BilledPeriod {
  const left = ({ rate, alerted }: Pick<BilledPeriod, "rate" | "alerted">): number[] =>
    alerted.filter((each) => each !== percent || isReached(percent, period.used, rate));
  const earlierAlerts = period.earlierAlerts?.map((each) => ({ ...each, alerted: left(each) }));
  return { ...period, alerted: left(period), ...(earlierAlerts && { earlierAlerts }) };
}

/**
 * Arms `credit.low` if the balance is above the limit's `lowCredit`. Call this only for a top-up or a new `lowCredit`.
 * A refund must not arm it, or a balance that hovers at the mark would raise an event with each request.
 */
export function armedAt(quota: Quota, { lowCredit }: Limit, balance: number): Quota {
  return lowCredit !== undefined && balance > lowCredit ? { ...quota, watchesCredit: true } : quota;
}
