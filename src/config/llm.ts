/** The `llm` section: what is assumed of a language-model call, and what it costs. */
import * as z from "zod";
import { byKind } from "../llm/kinds.ts";
import { inOrderOfPrecedence, type Price, ratesOf, scaled } from "../llm/price.ts";
import { MAX_TOKENS } from "../llm/tokens.ts";
import { fields } from "./validation.ts";
import { decimal, flag, integer, unitPrice } from "./values.ts";

export const MAX_PRICES = 1000;
const MAX_TIERS = 16;

const rates = byKind("field", ({ buys, defaults }) => {
  const otherwise = defaults.length > 0 ? ` Defaults to ${defaults.join(", or else ")}.` : "";
  return unitPrice.optional().describe(`The price of ${buys}.${otherwise}`);
});

const price = fields({
  ...rates,
  input: unitPrice.describe("The price of a million input tokens."),
  output: unitPrice.describe("The price of a million output tokens."),
  above: fields({
    tokens: integer(1, MAX_TOKENS).describe(
      "The most input tokens that a call may have at the ordinary prices.",
    ),
    ...byKind("field", ({ buys }) => unitPrice.optional().describe(`The price of ${buys}, in such a call.`)),
  })
    .refine((above) => Object.keys(above).length > 1, "needs a price beside tokens, such as input")
    .optional()
    .describe(
      "The prices of a whole call whose prompt is long. A price that is omitted here does not change.",
    ),
  tiers: z
    .record(z.string().min(1).max(64), decimal(0, 1000))
    .refine((tiers) => Object.keys(tiers).length <= MAX_TIERS, `may hold at most ${MAX_TIERS} tiers`)
    .optional()
    .describe("A factor on the token prices, by the service tier that the response names."),
  reported: flag
    .optional()
    .describe(
      "Charge the cost that the response reports. The prices then serve the estimate. Default false.",
    ),
});

export type WrittenPrice = z.output<typeof price>;

export const llmSchema = fields({
  default_output_tokens: integer(0, MAX_TOKENS)
    .optional()
    .describe("The output tokens to reserve for a request that sets no maximum. Default 1024."),
  max_reserved_output: integer(1, MAX_TOKENS)
    .optional()
    .describe(
      "The most output tokens that one call reserves, whatever its cap. By default there is no bound.",
    ),
  prices: z
    .record(z.string().min(1).max(256), price)
    .refine((prices) => Object.keys(prices).length <= MAX_PRICES, "may hold at most 1,000 prices")
    .optional()
    .describe("Prices by model name. * in a name matches any text, and the longest matching name applies."),
});

export interface Llm {
  readonly defaultOutputTokens: number;
  /** Infinity if there is no bound. */
  readonly maxReservedOutput: number;
  /** In order of precedence. */
  readonly prices: readonly Price[];
}

export function buildLlm(given: z.output<typeof llmSchema> = {}): Llm {
  const prices = Object.entries(given.prices ?? {}).map(([pattern, each]) => buildPrice(pattern, each));
  return {
    defaultOutputTokens: given.default_output_tokens ?? 1024,
    maxReservedOutput: given.max_reserved_output ?? Infinity,
    prices: inOrderOfPrecedence(prices),
  };
}

function buildPrice(pattern: string, { above, tiers = {}, reported = false, ...base }: WrittenPrice): Price {
  return {
    pattern,
    rates: ratesOf(base),
    above: above && { tokens: above.tokens, rates: ratesOf({ ...base, ...above }) },
    tiers: new Map(Object.entries(tiers).map(([name, factor]) => [name, scaled(factor)])),
    isReported: reported,
  };
}
