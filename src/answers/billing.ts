/** Usage, and the changes to terms, credit and anchors. */
import * as z from "zod";
import { change, count, cursor, known, terms, time } from "./fields.ts";

const unit = z
  .enum(["requests", "bytes", "records", "tokens", "money"])
  .nullable()
  .describe(
    "Money is in millionths. Null only if release 0.2.0 did the counting, and the limit has left the config.",
  );
const name = z.string().describe("The limit's name, as in a Decision.");
const timezone = z.string().describe("The time zone in which the period was counted.");
const subject = {
  policy: z.string(),
  key: z.string(),
};
const customer = z
  .string()
  .nullable()
  .describe(
    "The customer's name as it was issued. Null if the key has no such part, or holds only its digest.",
  );

const figures = z.object({
  start: time,
  end: time,
  used: count.describe("What was admitted, as settled, whether allowance or credit paid for it."),
  limit: count.nullable().describe("The period's allowance. Null if unlimited."),
});
const payment = {
  fromCredit: count.describe("The part of used that credit paid for."),
  overdraft: count.describe("The part of used that neither allowance nor credit covered."),
};
const ownPeriod = figures.extend({
  days: z.record(z.string(), count).optional().describe("By local date, if the period is over a day."),
});
const usagePeriod = ownPeriod.extend({ ...payment, timezone });

const usageRow = z.object({
  ...subject,
  class: z.string().nullable().describe("The last class that the key had in the period."),
  name,
  ...figures.shape,
  customer,
  unit,
  ...payment,
  timezone,
});

const gap = z.object({
  ...subject,
  customer,
  name,
  firstEnd: time.describe("No dropped period ended before this."),
  lastEnd: time.describe("No dropped period ended after this."),
  timezone,
});

export const usageRows = z.object({
  rows: z.array(usageRow),
  gaps: z
    .array(gap)
    .describe("The keys on this page that have dropped periods in the range. Their rows are incomplete."),
  cursor,
});

const grant = z.object({
  id: z.string(),
  limit: name,
  amount: count.describe("As it was asked for. A negative amount removed credit, down to 0."),
  at: time,
  unit,
});

export const usage = z.object({
  ...subject,
  known,
  class: z.string().nullable(),
  terms: terms.nullable(),
  anchor: time.nullable(),
  undelivered: count.describe("Webhook events that are waiting."),
  limits: z
    .array(
      z.object({
        name,
        unit,
        credit: count,
        retired: z
          .literal(true)
          .optional()
          .describe("The config no longer has this limit in this unit, so its credit cannot be spent."),
        periods: z
          .array(usagePeriod)
          .describe("The current period, then the kept ones in which something was used, newest first."),
      }),
    )
    .describe("The limits with history, then the retired ones that have credit or usage."),
  grants: z.array(grant).describe("The latest 100 grants of credit, newest first."),
  warnings: z.array(z.string()).describe("Credit, terms or a class that the config has left without effect."),
});

export const termsChange = change.extend({
  terms: terms.nullable(),
  replaced: terms.nullable().describe("The terms that the key had before."),
});
export const anchorChange = change.extend({
  anchor: time.nullable().describe("The anchor that is now in force."),
  changed: z.boolean().describe("False if the key's periods already began at this time."),
});
export const balance = z.object({
  credit: count,
  known,
  repeated: z.boolean().describe("True if this id was used in the last 31 days. Nothing was changed."),
  earlier: grant
    .optional()
    .describe("The grant that had this id, if it was repeated. Absent if release 0.2.0 made that grant."),
  added: count.describe("By how much the credit changed. It is negative if credit was removed."),
});
export const erasure = change.extend({
  forgotten: z.literal(true),
  erased: usage.describe("The usage that was removed, with every limit that had history."),
});

export type PeriodFigures = z.infer<typeof figures>;
export type UsagePeriod = z.infer<typeof usagePeriod>;
export type UsageRow = z.infer<typeof usageRow>;
export type UsageGap = z.infer<typeof gap>;
export type UsageRows = z.infer<typeof usageRows>;
export type Usage = z.infer<typeof usage>;
export type CreditGrant = z.infer<typeof grant>;
export type CreditChange = z.infer<typeof balance>;
/** What `respond: usage` tells a customer. */
export interface OwnUsage extends Pick<Usage, "policy" | "key" | "class"> {
  limits: { name: string; credit: number; periods: z.infer<typeof ownPeriod>[] }[];
}
export type TermsChange = z.infer<typeof termsChange>;
export type AnchorChange = z.infer<typeof anchorChange>;
export type Erasure = z.infer<typeof erasure>;
