import type { RecentRefusals, Traffic } from "../answers.ts";
import type { Whose } from "./refusals.ts";

const MINUTE_MS = 60_000;

/** The length of one step in each range. Every range has 60 to 96 of them. */
export const RANGES = {
  "5m": { stepMs: 5000, steps: 60 },
  "1h": { stepMs: MINUTE_MS, steps: 60 },
  "24h": { stepMs: 15 * MINUTE_MS, steps: 96 },
  "7d": { stepMs: 120 * MINUTE_MS, steps: 84 },
} as const;

/** The length of each list of keys. */
export const LISTED_KEYS = 50;

export type Range = keyof typeof RANGES;
type Span = Pick<Traffic, "fromMs" | "stepMs" | "steps">;

/** Somewhere that past checks can be read from. */
export interface TrafficSource {
  /** `policy` is a name from the config, or undefined for all of them. */
  traffic(range: Range, policy: string | undefined, nowMs: number): Traffic | Promise<Traffic>;
  refusals(range: Range, whose: Whose, nowMs: number): RecentRefusals | Promise<RecentRefusals>;
}

/** Whole steps, the last of which is still running. */
export function spanOf(range: Range, nowMs: number): Span {
  const { stepMs, steps } = RANGES[range];
  return { fromMs: (Math.floor(nowMs / stepMs) + 1 - steps) * stepMs, stepMs, steps };
}
