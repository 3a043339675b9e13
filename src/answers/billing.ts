/** Usage, and the changes to terms, credit and anchors. */
import * as z from "zod";
import { change, count, cursor, terms, time } from "./fields.ts";

const usagePeriod = z.object({
  start: time,
  end: time,
  used: count.describe(
    "The settled cost of the allowed requests, whether the allowance or credit paid for them.",
  ),
  limit: count.nullable().describe("The period's allowance. Null if unlimited."),
});

const usageRow = z.object({
  policy: z.string(),
  key: z.string(),
  class: z.string().nullable().describe("The last class that the key had in the period."),
  name: z.string().describe("The limit's name, as in a Decision."),
  ...usagePeriod.shape,
});

export const usageRows = z.object({
  rows: z.array(usageRow),
  cursor,
});

export const usage = z.object({
  policy: z.string(),
  key: z.string(),
  class: z.string().nullable(),
  terms: terms.nullable(),
  anchor: time.nullable(),
  undelivered: count.describe("Webhook events that are waiting."),
  limits: z
    .array(
      z.object({
        name: z.string().describe("As in a Decision."),
        credit: count,
        periods: z
          .array(
            usagePeriod.extend({
              days: z
                .record(z.string(), count)
                .optional()
                .describe("By local date, if the period is over a day."),
            }),
          )
          .describe(
            "The current period, then up to 24 earlier ones in which something was used, newest first.",
          ),
      }),
    )
    .describe("The limits that have history."),
});

export const termsChange = change.extend({ terms: terms.nullable() });
export const anchorChange = change.extend({ anchor: time.nullable() });
export const balance = z.object({ credit: count });
export const erasure = change.extend({ forgotten: z.literal(true) });

export type UsagePeriod = z.infer<typeof usagePeriod>;
export type UsageRow = z.infer<typeof usageRow>;
export type UsageRows = z.infer<typeof usageRows>;
export type Usage = z.infer<typeof usage>;
/** What `respond: usage` tells a customer. */
export type OwnUsage = Omit<Usage, "terms" | "anchor" | "undelivered">;
export type TermsChange = z.infer<typeof termsChange>;
export type AnchorChange = z.infer<typeof anchorChange>;
export type Erasure = z.infer<typeof erasure>;
