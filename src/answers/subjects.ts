/** A key's state and the changes to it, and the lists of keys. */
import * as z from "zod";
import { decision } from "./checks.ts";
import { rule } from "./config.ts";
import { change, count, cursor, known, terms, time, unit } from "./fields.ts";

const blockedForMs = count.nullable().describe("Null for a block with no end.");

const slotQueue = z.object({
  waiting: count.describe("The requests that wait for a concurrency slot."),
  tenants: z
    .array(
      z.object({
        tenant: z.string().describe("Its key under the policy that share_by names. Empty without share_by."),
        weight: count,
        waiting: count,
        slots: count.nullable().describe("The slots that it holds. Null without share_by."),
        longestWaitMs: count.describe("How long its oldest waiting request has waited."),
      }),
    )
    .describe("Up to 100 tenants that wait or hold a slot. Those with the most waiting come first."),
});

export const inspection = decision.extend({
  known,
  why: z.string().describe("Which rule applies, and why, as a sentence."),
  rule,
  state: z.object({
    blockedForMs,
    lockedForMs: count.optional().describe("The time left in a lock-out. Absent if there is none."),
    queued: count.describe("Delayed requests that are scheduled for a later time."),
    openTickets: count,
    slotQueue: slotQueue.optional().describe("Absent if nobody waits for a slot, and no tenant holds one."),
    windows: z
      .object({ current: count, previous: count, endsInMs: count })
      .nullable()
      .describe("Demand recorded under dynamic_limits, in units."),
    tuning: z
      .object({ admitted: count, refused: count, endsInMs: count })
      .nullable()
      .describe("This interval's traffic under adaptive."),
    terms: terms.optional().describe("The key's own numbers, which replace those of the rule."),
    credit: z
      .record(z.string(), count)
      .optional()
      .describe("The credit of each limit that has some, by its name in limits."),
    anchor: time.optional(),
  }),
});

const removed = z
  .boolean()
  .optional()
  .describe("Only in the answer to a removal. False if KV held nothing to remove, as this location saw it.");

export const classChange = change.extend({
  class: z.string().nullable(),
  removed,
  overridden: z.boolean().describe("True if the key has an override, which wins over any class."),
});
export const multiplierChange = change.extend({ multiplier: count.nullable(), removed });
export const blockChange = change.extend({ blockedForMs });

export const assignments = z.object({
  assignments: z.array(z.object({ key: z.string(), class: z.string() })),
  cursor,
});

const customer = z.object({
  key: z.string(),
  customer: z.string().nullable().describe("Whose API key it is, if it was found by one."),
  class: z.string().nullable(),
  standing: z
    .enum(["active", "blocked", "unavailable"])
    .describe("unavailable: its Durable Object did not answer."),
  quotas: z
    .array(
      z.object({
        name: z.string(),
        unit,
        used: count,
        limit: count.nullable(),
        credit: count,
        resetAfterMs: count,
      }),
    )
    .describe(
      "The limits with history, or else the one with the longest period. A limit of null is unlimited.",
    ),
});

export const customers = z.object({
  customers: z.array(customer),
  total: count
    .nullable()
    .describe("The number of customers that match. Null if there are too many to count at once."),
  cursor,
});

export type Inspection = z.infer<typeof inspection>;
export type ClassChange = z.infer<typeof classChange>;
export type MultiplierChange = z.infer<typeof multiplierChange>;
export type BlockChange = z.infer<typeof blockChange>;
export type Assignments = z.infer<typeof assignments>;
export type Customer = z.infer<typeof customer>;
export type Customers = z.infer<typeof customers>;
