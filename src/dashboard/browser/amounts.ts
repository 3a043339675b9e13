/** A limit's figures, as they are typed and abridged. */
import type { UsageRow } from "../../answers.ts";
import { amountText } from "../../client/words.ts";
import { millionthsIn } from "../../config/money.ts";
import type { LimitStatus } from "../../types.ts";

export type Unit = LimitStatus["unit"];

/** A comma only groups thousands, so that `1,50` is not taken for 150. */
const TYPED = /^(-?)(\$?)(\d+|\d{1,3}(?:,\d{3})+)(\.\d+)?$/;
const COMPACT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

/**
 * Money is typed as money, with or without its sign, and never as millionths. A limit of another unit takes `$20` only
 * if `hasMoneyRate`, which means that the config writes its rate that way. Throws, naming the field.
 */
export function typedAmount(label: string, text: string, unit: Unit, hasMoneyRate: boolean): number {
  const [, sign, currency, grouped, fraction = ""] = TYPED.exec(text.trim()) ?? [];
  const digits = grouped?.replaceAll(",", "");
  if (unit !== "money" && !(currency && hasMoneyRate)) {
    if (digits && !currency && !fraction) return Number(sign + digits);
    if (currency) throw new Error(`${label} cannot be money, because this limit does not count money.`);
    throw new Error(`${label} must be an integer, such as 5,000.`);
  }
  const millionths = digits && millionthsIn(`${sign}$${digits}${fraction}`);
  if (typeof millionths === "number") return millionths;
  throw new Error(`${label} must be an amount of money, such as $20 or $0.50.`);
}

/** Usage names every unit, but only some change how a figure is written. */
export function figureUnit(unit: UsageRow["unit"] | undefined): Unit {
  return unit === "money" || unit === "bytes" || unit === "tokens" ? unit : undefined;
}

/** Such as `5,000 requests` or `$20`. */
export function unitAmountText(amount: number, unit: UsageRow["unit"]): string {
  const text = amountText(amount, figureUnit(unit));
  if (unit === null || unit === "money") return text;
  return `${text} ${Math.abs(amount) === 1 ? unit.slice(0, -1) : unit}`;
}

/** For an axis: `12K`, or `$0.50`. */
export function shortAmountText(amount: number, unit: Unit): string {
  return unit === "money" ? amountText(amount, unit) : COMPACT.format(amount);
}

/** For a glance: from $1 on, money is cut to whole cents. */
export function roundAmountText(amount: number, unit: Unit): string {
  return amountText(unit === "money" && amount >= 1e6 ? amount - (amount % 1e4) : amount, unit);
}
