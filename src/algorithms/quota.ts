/**
 * The arithmetic of a quota: a fixed window that is used for billing. It records usage by day. Usage is paid from the
 * period's allowance first, then from prepaid credit, and the rest is overdraft.
 */
import { dayNumber, type Span } from "./calendar.ts";

/** What has been used of a period, and who paid. The allowance paid for whatever credit and overdraft did not. */
export interface Totals {
  /** The units that were admitted, at their settled cost. */
  readonly used: number;
  /** The part of `used` that credit paid for. */
  readonly fromCredit: number;
  /**
   * The overdraft: the part of `used` that a settlement added when neither allowance nor credit was left. `owed` is
   * its name in storage.
   */
  readonly owed: number;
}

/** What there is to pay with, counted from the start of a period. Spending changes neither figure. */
export interface Means {
  /** The limit's rate, less what is withheld. */
  readonly allowance: number;
  /** The credit that the period has drawn, plus the credit that is left. */
  readonly funds: number;
}

/** A part of a period in which the means stayed the same, with the totals at its start. See stages.ts. */
export interface Stage extends Means, Totals {
  /** Charges of this generation and later ones belong to this stage, until the next one begins. */
  readonly generation: number;
}

export interface Period extends Span, Totals {
  /** The period's allowance under its latest limit. */
  readonly rate: number;
  /** Units taken from the allowance but not known to have been used, as after a crash. They are never billed. */
  readonly withheld: number;
  /** `used` by local date, from the day number `firstDay`. */
  readonly days: readonly number[];
  readonly firstDay: number;
  readonly timezone: string;
  /** Oldest first. Absent in what release 0.2.0 stored, and in a period that can no longer be corrected. */
  readonly stages?: readonly Stage[] | undefined;
}

/** A period together with the credit that it can draw on. */
export interface Balance<P extends Period> {
  readonly period: P;
  readonly credit: number;
}

export function newPeriod(span: Span, rate: number, timezone = "UTC"): Period {
  const firstDay = dayNumber(timezone, span.startMs);
  return { ...span, rate, used: 0, fromCredit: 0, owed: 0, withheld: 0, days: [], firstDay, timezone };
}

/** How much of the allowance is spent. It can exceed `rate` after an overdraft or a lowered limit. */
export function allowanceSpent({ used, fromCredit, withheld }: Period): number {
  return used - fromCredit + withheld;
}

export function allowanceLeft(period: Period): number {
  return Math.max(0, period.rate - allowanceSpent(period));
}

export function meansOf({ period, credit }: Balance<Period>): Means {
  return { allowance: period.rate - period.withheld, funds: period.fromCredit + credit };
}

/** The totals after `units` more, whether or not they fit: from the allowance, then from credit, then as overdraft. */
export function afterPaying({ used, fromCredit, owed }: Totals, units: number, means: Means): Totals {
  const unspent = Math.max(0, means.allowance - (used - fromCredit));
  const beyond = Math.max(0, units - unspent);
  const drawn = Math.min(beyond, Math.max(0, means.funds - fromCredit));
  return { used: used + units, fromCredit: fromCredit + drawn, owed: owed + beyond - drawn };
}

/** Charges `units` to a period, on the day of `atMs`. */
export function use<P extends Period>(balance: Balance<P>, units: number, atMs: number): Balance<P> {
  return withTotals(balance, afterPaying(balance.period, units, meansOf(balance)), atMs);
}

/** The balance once its period has these totals. The change in `used` is recorded on the day of `atMs`. */
export function withTotals<P extends Period>(
  { period, credit }: Balance<P>,
  { used, fromCredit, owed }: Totals,
  atMs: number,
): Balance<P> {
  return {
    period: { ...recorded(period, used - period.used, atMs), fromCredit, owed },
    credit: credit - (fromCredit - period.fromCredit),
  };
}

/** What was used on the local date of `atMs`. */
export function usedOnDay(period: Period, atMs: number): number {
  return period.days[dayOf(period, atMs)] ?? 0;
}

/** Adds `units` to `used` and to the day of `atMs`, without deciding who pays for them. */
export function recorded<P extends Period>(period: P, units: number, atMs: number): P {
  const day = dayOf(period, atMs);
  const days = [...period.days];
  while (days.length <= day) days.push(0);
  days[day] = (days[day] ?? 0) + units;
  return { ...period, used: period.used + units, days };
}

function dayOf({ timezone, firstDay }: Period, atMs: number): number {
  return Math.max(0, dayNumber(timezone, atMs) - firstDay);
}
