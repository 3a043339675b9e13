/** Finds a model's price, and converts counts into money. All arithmetic is in integers. */
import { byKind, type Counts, exclusiveCounts, KINDS, type PriceField } from "./kinds.ts";
import type { Tokens, TokenUsage } from "./tokens.ts";

/** Prices and factors are kept to nine decimals. */
const SCALE = 1_000_000_000n;
/** A price for a thousand is this many times as much for a million. */
const FEE_FACTOR = 1000n * SCALE;
/** Gemini's API also accepts a model's name after this prefix. */
const RESOURCE_PREFIX = "models/";

/** The price of each kind, from `scaled`. */
export type Rates = Readonly<Record<PriceField, bigint>>;

export interface Price {
  /** A model's name, in which `*` stands for any text. */
  readonly pattern: string;
  readonly rates: Rates;
  /** The rates of a whole call whose input is more than `tokens`. */
  readonly above: { readonly tokens: number; readonly rates: Rates } | undefined;
  /** The factor on token prices for each service tier, from `scaled`. */
  readonly tiers: ReadonlyMap<string, bigint>;
  /** True if the reply's own cost is charged, where it gives one. */
  readonly isReported: boolean;
}

/** A call's usage and its cost. */
export interface PricedUsage extends TokenUsage {
  /** The cost in millionths of the currency unit, rounded up. Undefined if the call has no price. */
  readonly millionths: number | undefined;
}

/** Converts a price or a factor to an integer. The result is exact for a figure of up to a million. */
export function scaled(figure: number): bigint {
  return BigInt(Math.round(figure * Number(SCALE)));
}

export function unscaled(figure: bigint): number {
  return Number(figure) / Number(SCALE);
}

/** Fills in the prices that a config omits. */
export function ratesOf(given: { readonly [Field in PriceField]?: number | undefined }): Rates {
  return byKind("field", ({ field, defaults }) => {
    const prices = [field, ...defaults].map((name) => given[name]);
    return scaled(prices.find((price) => price !== undefined) ?? 0);
  });
}

type Named = Pick<Price, "pattern">;

/** The longest pattern first, not counting its stars. Of two as long, the one with fewer. */
export function inOrderOfPrecedence<Each extends Named>(prices: readonly Each[]): Each[] {
  const fixed = ({ pattern }: Named): number => pattern.replaceAll("*", "").length;
  return prices.toSorted((a, b) => fixed(b) - fixed(a) || a.pattern.length - b.pattern.length);
}

/**
 * `prices` are in order of precedence. `models/NAME` gets the price of NAME, unless a pattern that spells out the prefix
 * matches it.
 */
export function priceOf<Each extends Named>(model: string, prices: readonly Each[]): Each | undefined {
  const asSpelled = prices.find(({ pattern }) => matches(pattern, model));
  if (!model.startsWith(RESOURCE_PREFIX) || asSpelled?.pattern.startsWith(RESOURCE_PREFIX)) return asSpelled;
  const name = model.slice(RESOURCE_PREFIX.length);
  return prices.find(({ pattern }) => matches(pattern, name)) ?? asSpelled;
}

/** The cost of tokens at the standard service tier, rounded up. This is how an estimate is priced. */
export function millionthsFor(tokens: Tokens, price: Price): number {
  return roundedUp(exactCost(tokens, price));
}

/**
 * Prices what a reply reported. `price` is that of the request's model. An iteration that names another model is priced
 * from `prices`, or at `price` if that model has none.
 */
export function priced(usage: TokenUsage, price: Price | undefined, prices: readonly Price[]): PricedUsage {
  if (!price) return { ...usage, millionths: undefined };
  const { reportedMillionths, iterations, searches, tier } = usage;
  if (price.isReported && reportedMillionths !== undefined)
    return { ...usage, millionths: reportedMillionths };

  let cost = exactCost(iterations ? { searches } : usage, price, tier);
  for (const iteration of iterations ?? []) {
    const ownPrice = iteration.model === undefined ? undefined : priceOf(iteration.model, prices);
    cost += exactCost({ ...iteration, searches: 0 }, ownPrice ?? price, tier);
  }
  // A call that used nothing, such as one that the provider refused, has no cost to report.
  const lacksReport = price.isReported && usage.input + usage.output > 0;
  return { ...usage, isEstimate: usage.isEstimate || lacksReport, millionths: roundedUp(cost) };
}

/** The cost in millionths, times SCALE squared. A price per million tokens is also millionths per token. */
function exactCost(counts: Counts, price: Price, tier?: string): bigint {
  const { rates } = price.above && (counts.input ?? 0) > price.above.tokens ? price.above : price;
  const tierFactor = price.tiers.get(tier ?? "") ?? SCALE;
  const exclusive = exclusiveCounts(counts);
  let cost = 0n;
  for (const { count, field, isFee } of KINDS)
    cost += BigInt(exclusive[count]) * rates[field] * (isFee ? FEE_FACTOR : tierFactor);
  return cost;
}

function roundedUp(cost: bigint): number {
  return Number((cost + SCALE * SCALE - 1n) / (SCALE * SCALE));
}

function matches(pattern: string, model: string): boolean {
  if (!pattern.includes("*")) return model === pattern;
  const [first = "", ...middle] = pattern.split("*");
  const last = middle.pop() ?? "";
  if (!model.startsWith(first)) return false;
  let at = first.length;
  for (const piece of middle) {
    const found = model.indexOf(piece, at);
    if (found < 0) return false;
    at = found + piece.length;
  }
  return model.slice(at).endsWith(last);
}
