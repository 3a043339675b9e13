/** Gubernator's messages, as protobuf's JSON mapping writes them. */
import * as z from "zod";
import { MAX_BATCH } from "../input.ts";

export const BEHAVIORS = {
  BATCHING: 0,
  NO_BATCHING: 1,
  GLOBAL: 2,
  DURATION_IS_GREGORIAN: 4,
  RESET_REMAINING: 8,
  MULTI_REGION: 16,
  DRAIN_OVER_LIMIT: 32,
} as const;

const int64 = z
  .union([
    z.number().refine(Number.isInteger, "must be an integer"),
    z
      .string()
      .regex(/^-?\d{1,19}$/, "must be an integer")
      .transform(Number),
  ])
  .nullish();

function named<Name extends string>(
  values: Record<Name, number>,
  most: number,
): z.ZodType<number | null | undefined> {
  const byName = z.enum(Object.keys(values) as Name[]).transform((name) => values[name]);
  return z.union([z.number().int().min(0).max(most), byName]).nullish();
}

const text = z.string().nullish();

const writtenItem = z.object({
  name: text,
  unique_key: text,
  uniqueKey: text,
  hits: int64.describe("0 only reads. A negative number refunds."),
  limit: int64,
  duration: int64.describe("Milliseconds, or under DURATION_IS_GREGORIAN from 0 (minute) to 5 (year)."),
  algorithm: named({ TOKEN_BUCKET: 0, LEAKY_BUCKET: 1 }, 1),
  behavior: named(BEHAVIORS, 63).describe("One name, or a sum of flags."),
  burst: int64,
  created_at: int64.describe("Unix milliseconds, in place of the present."),
  createdAt: int64,
});

/** With each field that has two spellings under one name. */
const item = writtenItem.transform(({ unique_key, uniqueKey, created_at, createdAt, ...rest }) => ({
  ...rest,
  uniqueKey: unique_key || uniqueKey,
  createdAtMs: created_at || createdAt || undefined,
}));

export const rateLimitsSchema = z.object({ requests: z.array(item).max(MAX_BATCH).nullish() });

export const itemAnswer = z.object({
  status: z.enum(["UNDER_LIMIT", "OVER_LIMIT"]),
  limit: z.string(),
  remaining: z.string(),
  reset_time: z.string().describe("Unix milliseconds."),
  error: z.string(),
  metadata: z.record(z.string(), z.string()),
});

export type GubernatorItem = z.output<typeof item>;
export type ItemAnswer = z.output<typeof itemAnswer>;
