/** What a call to a language model used, or is expected to use. */
import type { Counts } from "./kinds.ts";

/** The other counts are those of kinds.ts. An absent count is 0. */
export interface Tokens extends Counts {
  /** All input tokens, cached or not. */
  readonly input: number;
  /** All output tokens, including reasoning. */
  readonly output: number;
}

/** One run of a model, in a call that the provider served with several. */
export interface Iteration extends Tokens {
  /** Present if the reply names the model that ran. */
  readonly model?: string | undefined;
}

/** What a reply says that its call used. */
export interface TokenUsage extends Tokens {
  /** True if some of it was not reported, or could not be believed. */
  readonly isEstimate: boolean;
  /** The service tier that the reply names. */
  readonly tier?: string | undefined;
  /** The provider's own bill, in millionths of a dollar and rounded up. */
  readonly reportedMillionths?: number | undefined;
  /** Present if the reply lists them. The call's tokens are then their sum. */
  readonly iterations?: readonly Iteration[] | undefined;
}

/** No call uses more. A larger count is a fault, and a larger cap is cut to this. */
export const MAX_TOKENS = 1e9;
export const BYTES_PER_TOKEN = 4;

export function tokensIn(textBytes: number): number {
  return Math.ceil(textBytes / BYTES_PER_TOKEN);
}
