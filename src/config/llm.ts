/** The `llm` section: what is assumed of a language-model call, and what it costs. */
import * as z from "zod";
import { inOrderOfPrecedence, type Price, perToken } from "../llm/price.ts";
import { MAX_TOKENS } from "../llm/tokens.ts";
import { fields } from "./validation.ts";
import { integer, unitPrice } from "./values.ts";

const MAX_PRICES = 1000;

const price = fields({
  input: unitPrice.describe("The price of a million input tokens."),
  cached_input: unitPrice
    .optional()
    .describe(
      "The price of a million input tokens that are read from the provider's cache. Defaults to input.",
    ),
  cache_write: unitPrice
    .optional()
    .describe(
      "The price of a million input tokens that are written to the provider's cache. Defaults to input.",
    ),
  output: unitPrice.describe("The price of a million output tokens."),
});

export const llmSchema = fields({
  default_output_tokens: integer(0, MAX_TOKENS)
    .optional()
    .describe("The output tokens to reserve for a request that sets no maximum. Default 1024."),
  prices: z
    .record(z.string().min(1).max(256), price)
    .refine((prices) => Object.keys(prices).length <= MAX_PRICES, "may hold at most 1,000 prices")
    .optional()
    .describe("Prices by model name. * in a name matches any text, and the longest matching name applies."),
});

export interface Llm {
  readonly defaultOutputTokens: number;
  /** In order of precedence. */
  readonly prices: readonly Price[];
}

export function buildLlm(given: z.output<typeof llmSchema> = {}): Llm {
  const prices = Object.entries(given.prices ?? {}).map(([pattern, { input, output, ...cache }]) => ({
    pattern,
    input: perToken(input),
    cachedInput: perToken(cache.cached_input ?? input),
    cacheWrite: perToken(cache.cache_write ?? input),
    output: perToken(output),
  }));
  return { defaultOutputTokens: given.default_output_tokens ?? 1024, prices: inOrderOfPrecedence(prices) };
}
