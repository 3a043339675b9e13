/** What the check API accepts, over HTTP and RPC alike. */
import * as z from "zod";
import { MAX_DELAY_MS } from "../../config/rule.ts";
import { fields } from "../../config/validation.ts";
import { jsonAmount } from "../../config/values.ts";
import { inlineLimit, subjectShape, units, writtenSubjectShape } from "../input.ts";

const costShape = {
  cost: jsonAmount(0).optional().describe("An integer, 0 or more. Money may be written as $0.50."),
  costs: z
    .record(z.string(), jsonAmount(0))
    .optional()
    .describe("A cost for each limit, by its name under limits, in place of cost."),
};

export const MAX_CHAIN = 8;

export const checkSchema = fields({
  ...subjectShape,
  apiKey: z.string().nullish().describe("The secret that a client sent. It gives the $api_key parts."),
  ...costShape,
  limit: inlineLimit.optional().describe("A limit of the caller's own, in place of the policy's."),
  maxDelayMs: z
    .number()
    .min(0)
    .max(MAX_DELAY_MS)
    .optional()
    .describe("If the limit has no room, wait up to this long for it."),
  hold: z.boolean().optional().describe("Return a ticket. Implied by a concurrency limit."),
});

export const settleSchema = fields({ ticket: z.string().max(256), ...costShape });

export const resetSchema = fields({
  ...writtenSubjectShape,
  limit: z.union([inlineLimit, z.string()]).optional().describe("An inline limit, or a name under limits."),
});

export const lowerSchema = fields({
  ...subjectShape,
  limit: inlineLimit.optional(),
  remaining: jsonAmount(0).optional().describe("Lower what remains of the main limit to this amount."),
  pauseMs: units.max(86_400_000).optional().describe("Allow no request for this long."),
});

export type CheckFields = z.output<typeof checkSchema>;
