/** The kinds of thing that a call to a language model is charged for. A new kind of price is a row here. */

interface Kind {
  /** The name of its count in `Tokens`. */
  readonly count: string;
  /** The name of its price in a config. */
  readonly field: string;
  /** The name of its price in the admin API's view of a config. */
  readonly view: string;
  /** Every count that includes this one. */
  readonly within: readonly string[];
  /** If a config omits this price, it takes the first of these that the config gives, or else 0. */
  readonly defaults: readonly string[];
  /** What the price buys, for the config's schema. */
  readonly buys: string;
  /** True for a fee that is priced by the thousand, and that a service tier does not change. */
  readonly isFee?: true;
}

/** A kind comes after every kind that includes it. */
const ROWS = [
  { count: "input", field: "input", view: "input", within: [], defaults: [], buys: "a million input tokens" },
  {
    count: "cached",
    field: "cached_input",
    view: "cachedInput",
    within: ["input"],
    defaults: ["input"],
    buys: "a million input tokens that are read from the provider's cache",
  },
  {
    count: "cacheWritten",
    field: "cache_write",
    view: "cacheWrite",
    within: ["input"],
    defaults: ["input"],
    buys: "a million input tokens that are written to the provider's cache",
  },
  {
    count: "cacheWritten1h",
    field: "cache_write_1h",
    view: "cacheWrite1h",
    within: ["cacheWritten", "input"],
    defaults: ["cache_write", "input"],
    buys: "a million input tokens that are written to the provider's cache for an hour",
  },
  {
    count: "audioInput",
    field: "audio_input",
    view: "audioInput",
    within: ["input"],
    defaults: ["input"],
    buys: "a million input tokens of audio",
  },
  {
    count: "cachedAudioInput",
    field: "cached_audio_input",
    view: "cachedAudioInput",
    within: ["cached", "audioInput", "input"],
    defaults: ["cached_input", "audio_input", "input"],
    buys: "a million input tokens of audio that are read from the provider's cache",
  },
  {
    count: "output",
    field: "output",
    view: "output",
    within: [],
    defaults: [],
    buys: "a million output tokens",
  },
  {
    count: "audioOutput",
    field: "audio_output",
    view: "audioOutput",
    within: ["output"],
    defaults: ["output"],
    buys: "a million output tokens of audio",
  },
  {
    count: "imageOutput",
    field: "image_output",
    view: "imageOutput",
    within: ["output"],
    defaults: ["output"],
    buys: "a million output tokens of images",
  },
  {
    count: "searches",
    field: "search",
    view: "search",
    within: [],
    defaults: [],
    buys: "a thousand web searches",
    isFee: true,
  },
] as const satisfies readonly Kind[];

export type CountName = (typeof ROWS)[number]["count"];
export type PriceField = (typeof ROWS)[number]["field"];
export type ViewName = (typeof ROWS)[number]["view"];
export type Counts = { readonly [Name in CountName]?: number | undefined };

export const KINDS: readonly (Pick<Kind, "buys" | "isFee"> & {
  readonly count: CountName;
  readonly field: PriceField;
  readonly view: ViewName;
  readonly within: readonly CountName[];
  readonly defaults: readonly PriceField[];
})[] = ROWS;

/**
 * Takes each count out of those that include it, so that every token is counted once. For example, 100 input tokens
 * of which 40 are cached give 60 and 40. A result is negative if the parts add up to more than their total.
 */
export function exclusiveCounts(counts: Counts): Record<CountName, number> {
  const exclusive = byKind("count", ({ count }) => counts[count] ?? 0);
  for (const { count, within } of KINDS.toReversed())
    for (const total of within) exclusive[total] -= exclusive[count];
  return exclusive;
}

/** Builds an object with an entry for each kind, under one of the kind's names. */
export function byKind<Key extends "count" | "field" | "view", Value>(
  key: Key,
  value: (kind: (typeof KINDS)[number]) => Value,
): Record<(typeof KINDS)[number][Key], Value> {
  const entries = KINDS.map((kind) => [kind[key], value(kind)]);
  return Object.fromEntries(entries);
}
