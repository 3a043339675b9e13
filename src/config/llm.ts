/** The `llm` section: what is assumed of a language-model call, and what it costs. */
import * as z from "zod";
import { inOrderOfPrecedence, type Price, perToken } from "../llm/price.ts";
import { MAX_TOKENS } from "../llm/tokens.ts";
import { fields } from "./validation.ts";
import { integer, unitPrice } from "./values.ts";

const MAX_PRICES = 1000;

const price = fields({
  input: unitPrice,
  cached_input: unitPrice.optional().describe("Read from the provider's cache. Default: input."),
  cache_write: unitPrice.optional().describe("Written to the provider's cache. Default: input."),
  output: unitPrice,
});

export const llmSchema = fields({
  default_output_tokens: integer(0, MAX_TOKENS)
    .optional()
    .describe("Reserved for a request with no output cap. Default 1024."),
  prices: z
    .record(z.string().min(1).max(256), price)
    .refine((prices) => Object.keys(prices).length <= MAX_PRICES, "may hold at most 1,000 prices")
    .optional()
    .describe("Per million tokens, by model. * stands for any text, and the longest matching pattern wins."),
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
