/** What the routes for usage, terms, credit and anchors accept. */
import * as z from "zod";
import { fields } from "../../config/validation.ts";
import { jsonAmount, MAX_UNITS, name, time, writtenTime } from "../../config/values.ts";
import { key, wellFormed, writtenSubjectShape } from "../input.ts";
import { cursor } from "./schema.ts";

export const exportSchema = fields({
  from: time.optional().describe("Periods that ended after this. A date alone is its first instant in UTC."),
  to: time.optional().describe("Periods that end by this. Default now. With neither, the running periods."),
  policy: name.optional().describe("Default: all of them, and any that has left the config."),
  key: key
    .optional()
    .describe(
      "Only this key, written as in a row. It needs policy, and also finds a key that exports do not list yet.",
    ),
  cursor,
});

const ownNumbers = {
  rate: z
    .union([jsonAmount(0), z.literal("unlimited")])
    .optional()
    .describe("0 and unlimited need history."),
  burst: jsonAmount(1).optional(),
};

export const termsSchema = fields({
  ...writtenSubjectShape,
  terms: fields({
    ...ownNumbers,
    limits: z.record(z.string(), fields(ownNumbers)).optional(),
    until: time.optional().describe("When the terms end. By default they never do."),
  })
    .nullable()
    .describe("They replace the key's earlier terms. null removes them."),
});

export const creditSchema = fields({
  ...writtenSubjectShape,
  limit: z.string().optional().describe("A name under limits. Default: the main limit."),
  unit: z
    .enum(["requests", "bytes", "records", "tokens", "money"])
    .optional()
    .describe("What the limit must count. It also chooses a retired limit whose name is still in use."),
  amount: jsonAmount(-MAX_UNITS).describe(
    "The credit to add. A negative amount takes credit away, down to 0.",
  ),
  id: wellFormed
    .min(1)
    .max(256)
    .describe("An id for this grant, such as the payment's id. A repeat within 31 days changes nothing."),
});

export const anchorSchema = fields({
  ...writtenSubjectShape,
  anchor: writtenTime
    .refine((text) => Date.parse(text) >= 0, "must not be before 1970")
    .nullable()
    .describe(
      "Periods run from this instant. A date alone is midnight in the limit's time zone. null goes back to the calendar.",
    ),
});

export type TermsFields = NonNullable<z.output<typeof termsSchema>["terms"]>;
