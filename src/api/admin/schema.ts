/** What the admin API accepts. */
import * as z from "zod";
import { fields } from "../../config/validation.ts";
import { integer, period } from "../../config/values.ts";
import { keyId, label } from "../../keys/fields.ts";
import { MAX_SECRET_LENGTH } from "../../keys/secret.ts";
import { RANGES, type Range } from "../../metrics/traffic.ts";
import { MAX_BULK_READ } from "../../policy/kv.ts";
import { writtenSubjectShape } from "../input.ts";

export const MAX_PAGE = MAX_BULK_READ;

export const cursor = z.string().max(2048).optional().describe("The cursor that the previous page returned.");

export const subjectSchema = fields(writtenSubjectShape);

export const classSchema = fields({
  ...writtenSubjectShape,
  class: z.string().nullable().describe("null removes it."),
});

export const multiplierSchema = fields({
  ...writtenSubjectShape,
  multiplier: z
    .number()
    .min(0)
    .max(1e6)
    .nullable()
    .describe("null removes it. The key * stands for every key that has none."),
});

export const blockSchema = fields({
  ...writtenSubjectShape,
  duration: z
    .string()
    .transform((written) => (written.trim() === "forever" ? undefined : written))
    .pipe(period.optional())
    .describe("Such as 15m or 7d, or forever."),
});

export const pageSchema = fields({
  prefix: z.string().max(128).optional().describe("Only the keys that start with this."),
  limit: integer(1, MAX_PAGE).optional().describe("Default 100."),
  cursor,
});

const range = z
  .enum(Object.keys(RANGES) as Range[])
  .optional()
  .describe("Default 1h.");

export const refusalsSchema = fields({ ...writtenSubjectShape, range });

export const trafficSchema = fields({
  range,
  policy: z.string().optional().describe("Default: all of them."),
});

export const keyPageSchema = fields({
  customer: label.optional(),
  limit: integer(1, 1000).optional().describe("Default 100."),
  cursor,
});

export const keyReferenceSchema = fields({
  id: keyId.optional(),
  secret: z
    .string()
    .trim()
    .min(1)
    .max(MAX_SECRET_LENGTH)
    .optional()
    .describe("The API key's secret, in place of id."),
});
