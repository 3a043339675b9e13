/** What a limit can count. */
import type { Unit } from "../algorithms/algorithm.ts";
import type { LimitStatus } from "../types.ts";

export const TOKEN_STRATEGIES = [
  "input_tokens",
  "output_tokens",
  "tokens",
  "uncached_tokens",
  "spend",
] as const;
export const STRATEGIES = ["requests", "bytes", "records", ...TOKEN_STRATEGIES] as const;

export type Strategy = (typeof STRATEGIES)[number];
export type TokenStrategy = (typeof TOKEN_STRATEGIES)[number];

/** True for one that counts a language model's tokens, or their price. */
export function countsTokens(strategy: Strategy | undefined): strategy is TokenStrategy {
  return TOKEN_STRATEGIES.includes(strategy as TokenStrategy);
}

/** The unit of a row of usage. */
export function billedUnitOf(strategy: Strategy | undefined): Unit {
  return unitOf(strategy) ?? (strategy === "records" ? "records" : "requests");
}

/** The unit that a Decision names. Requests and records are plain counts there, and have none. */
export function unitOf(strategy: Strategy | undefined): LimitStatus["unit"] {
  if (strategy === "bytes") return "bytes";
  if (strategy === "spend") return "money";
  return countsTokens(strategy) ? "tokens" : undefined;
}
