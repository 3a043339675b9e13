/** What a check is answered with, and any call that fails. */
import * as z from "zod";
import type { Decision } from "../types.ts";
import { count, unit } from "./fields.ts";

const limitStatus = z.object({
  name: z.string().describe("<policy> for the main limit, <policy>.<name> for the others."),
  limit: count,
  remaining: count,
  resetAfterMs: count,
  periodMs: count.optional().describe("Absent for a concurrency limit."),
  unit,
  exceeded: z.literal(true).optional().describe("Present on the limits that refused the check."),
});

export const decision = z.object({
  allowed: z.boolean(),
  reason: z.enum([
    "under_limit",
    "over_limit",
    "too_costly",
    "blocked",
    "not_in_plan",
    "shadow",
    "skipped",
    "unavailable",
    "unauthorized",
  ]),
  policy: z.string(),
  key: z.string(),
  class: z.string().nullable(),
  sourceKind: z.enum(["override", "class", "fallback"]),
  rateSource: z
    .enum(["static", "dynamic", "fallback", "degraded"])
    .describe("fallback: the class resolver failed. degraded: the Durable Object failed."),
  limit: count.describe("The effective rate of the tightest limit, which the next two also describe."),
  remaining: count,
  resetAfterMs: count.describe("The time until the limit has completely refilled."),
  retryAfterMs: count.nullable().describe("0 if allowed, null if waiting cannot help."),
  delayMs: count.describe("Already waited."),
  lockedOut: z.literal(true).optional().describe("Present if the key is locked out under lockout."),
  limits: z.array(limitStatus),
  notInPlan: z
    .object({ model: z.string().optional(), classes: z.array(z.string()) })
    .optional()
    .describe("Present if the plan lacks the route or this model, also in shadow mode. classes have it."),
  message: z.string().optional().describe("The rule's message, on a refusal that is a 429 or 403."),
  ticket: z.string().optional(),
  customer: z.string().optional().describe("The customer of the API key, if the check had a valid one."),
}) satisfies z.ZodType<Decision>;

export const decisions = z.object({
  allowed: z.boolean(),
  decisions: z.array(decision).describe("In the order of the checks. A refusal is the last."),
});

export const problem = z.object({
  type: z.string(),
  title: z.string(),
  status: count,
  detail: z.string(),
  message: z.string().describe("For a person."),
  error: z.object({ message: z.string(), type: z.string(), code: z.string() }),
});
