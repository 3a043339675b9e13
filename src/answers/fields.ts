/** Fields that several answers have. */
import * as z from "zod";

export const count = z.number();
export const unit = z.enum(["bytes", "tokens", "money"]).optional().describe("Money is in millionths.");
export const cursor = z.string().nullable().describe("The cursor for the next page. Null on the last page.");
export const time = z.string().describe("ISO 8601.");

const ownNumbers = z.object({
  rate: z.union([count, z.literal("unlimited")]).optional(),
  burst: count.optional(),
});
export const terms = ownNumbers.extend({
  limits: z.record(z.string(), ownNumbers).optional(),
  until: time.optional(),
});

export const known = z
  .boolean()
  .describe(
    "False if Weir had no state, class or API key for this key before the call. It may be misspelled.",
  );

export const change = z.object({
  policy: z.string(),
  key: z.string(),
  known,
  elsewhereWithinMs: count
    .nullable()
    .describe("How long other isolates may take to see the change. Null if they never will."),
});

export type Change = z.infer<typeof change>;
export type TermsView = z.infer<typeof terms>;
