/** Converts one model's prices from the package's form to a config's, and says what was lost. */
import type { ModelPrice } from "@pydantic/genai-prices";
import type { WrittenPrice } from "../../config/llm.ts";
import type { PriceField } from "../../llm/kinds.ts";
import type { Catalog, Offer } from "./catalog.ts";

/** The package's name for each price. */
const KEYS: Readonly<Record<PriceField, string>> = {
  input: "input_mtok",
  output: "output_mtok",
  cached_input: "cache_read_mtok",
  cache_write: "cache_write_mtok",
  cache_write_1h: "cache_write_1h_mtok",
  audio_input: "input_audio_mtok",
  cached_audio_input: "cache_audio_read_mtok",
  audio_output: "output_audio_mtok",
  image_output: "output_image_mtok",
  search: "web_searches_kcount",
};
const FIELDS = Object.keys(KEYS) as PriceField[];
const TOKEN_FIELDS = FIELDS.filter((field) => field !== "search");

type Figures = { [Field in PriceField]?: number };

export interface Converted {
  /** Undefined for a model that is not priced by the token. */
  readonly price: WrittenPrice | undefined;
  /** Each is a sentence about a rule that the price does not express. */
  readonly losses: readonly string[];
}

export function convert(catalog: Catalog, offer: Offer, now: Date): Converted {
  const losses: string[] = [];
  const moment = dearestMoment(catalog, offer, now, losses);
  const prices = catalog.pricesOf(offer, moment);
  const keys = Object.keys(prices);
  // The package gives a free model no prices at all.
  if (keys.length > 0 && !keys.includes(KEYS.input) && !keys.includes(KEYS.output))
    return { price: undefined, losses: ["These models are not priced by the token, and are left out"] };
  for (const key of keys)
    if (!Object.values(KEYS).includes(key)) losses.push(`Weir has no field for ${key}, so it is not applied`);
  if (keys.includes(KEYS.search) && offer.provider.id === "google" && offer.model.id.startsWith("gemini"))
    losses.push("Weir does not count Gemini's searches, so their price is not applied");

  const steps = Object.values(prices).flatMap((price) => (typeof price === "object" ? price.tiers : []));
  const starts = new Set(steps.map(({ start }) => start));
  if (starts.size > 1)
    losses.push("Prices rise at several prompt sizes, so the last price applies from the first size");
  const [base, long] = [figuresOf(prices, false), figuresOf(prices, true)];
  const changed = FIELDS.filter((field) => long[field] !== base[field]).map((field) => [field, long[field]]);
  const tiers = tiersOf(catalog, offer, moment, losses);
  const price = {
    input: 0,
    output: 0,
    ...base,
    ...(changed.length > 0 && { above: { tokens: Math.min(...starts), ...Object.fromEntries(changed) } }),
    ...(Object.keys(tiers).length > 0 && { tiers }),
  };
  return { price, losses };
}

/** A config has one price for all hours, so this finds the hour of today at which the model costs most. */
function dearestMoment(catalog: Catalog, offer: Offer, now: Date, losses: string[]): Date {
  const { prices } = offer.model;
  const moments = [now];
  for (const { constraint } of Array.isArray(prices) ? prices : []) {
    if (constraint?.type === "start_date" && new Date(constraint.start_date) > now)
      losses.push(`The price changes on ${constraint.start_date}, so run this command again then`);
    if (constraint?.type === "time_of_date")
      for (const time of [constraint.start_time, constraint.end_time])
        moments.push(new Date(`${now.toISOString().slice(0, 10)}T${time}`));
  }
  if (moments.length === 1) return now;
  losses.push("The price varies with the time of day, so the highest is used");
  const outputAt = (moment: Date): number => figuresOf(catalog.pricesOf(offer, moment), false).output ?? 0;
  return moments.reduce((dearest, moment) => (outputAt(moment) > outputAt(dearest) ? moment : dearest));
}

/** The package lists each tier's prices, where a config has one factor for all of them. */
function tiersOf(catalog: Catalog, offer: Offer, moment: Date, losses: string[]): Record<string, number> {
  const conditions = (offer.model.price_variants ?? []).flatMap(({ when }) => Object.entries(when));
  const standard = catalog.pricesOf(offer, moment);
  const tiers: Record<string, number> = {};
  for (const [condition, value] of conditions) {
    // A batch reports no usage, so Weir never prices one by the token.
    if (condition === "processing" && value === "batch") continue;
    if (condition !== "service_tier") {
      losses.push(`The prices for ${condition} ${value} are not applied`);
      continue;
    }
    const tiered = catalog.pricesOf(offer, moment, value);
    const factors = factorsBetween(standard, tiered, TOKEN_FIELDS);
    const factor = Math.max(...factorsBetween(standard, tiered, ["input", "output"]));
    if (factors.some((each) => each !== factor))
      losses.push(
        `The ${value} tier is not one factor on every price, so the highest for input or output is used`,
      );
    if (factor !== 1 && Number.isFinite(factor)) tiers[value] = factor;
  }
  return tiers;
}

function factorsBetween(standard: ModelPrice, tiered: ModelPrice, fields: readonly PriceField[]): number[] {
  return [false, true].flatMap((isLong) => {
    const [from, to] = [figuresOf(standard, isLong), figuresOf(tiered, isLong)];
    const priced = fields.filter((field) => from[field] || to[field]);
    return priced.map((field) => toNineDecimals((to[field] ?? 0) / (from[field] ?? 0)));
  });
}

/** The prices for the shortest prompt, or for the longest. */
function figuresOf(prices: ModelPrice, isLong: boolean): Figures {
  const figures: Figures = {};
  for (const field of FIELDS) {
    const price = prices[KEYS[field]];
    if (price === undefined) continue;
    const stepped = typeof price === "number" ? { base: price, tiers: [] } : price;
    const last = isLong ? stepped.tiers.toSorted((a, b) => a.start - b.start).at(-1) : undefined;
    figures[field] = toNineDecimals(last?.price ?? stepped.base);
  }
  return figures;
}

function toNineDecimals(figure: number): number {
  return Number(figure.toFixed(9));
}
