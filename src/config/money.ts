/** Money is counted in whole millionths of the currency unit, whichever currency that is. */

export const MONEY = /^(-?)\$(0|[1-9]\d*(?:_\d+)*)(?:\.(\d{1,6}))?$/;

/** The millionths that `$20`, `$0.50` or `-$5` spells. Undefined for any other text. */
export function millionthsIn(text: string): number | undefined {
  const [, sign, units, fraction = ""] = MONEY.exec(text) ?? [];
  // The digits are joined, since 0.29 * 1e6 is not an integer.
  return units === undefined ? undefined : Number(sign + units.replaceAll("_", "") + fraction.padEnd(6, "0"));
}
