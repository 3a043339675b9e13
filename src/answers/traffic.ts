/** The dashboard's figures. */
import * as z from "zod";
import { count, time } from "./fields.ts";

const trafficRow = z.object({
  atMs: count.describe("The start of the step."),
  policy: z.string(),
  class: z.string(),
  decision: z.string().describe("accepted, delayed or refused."),
  reason: z.string(),
  limit: z.string().describe("The limit that refused. Empty if none did, or if it was not recorded."),
  rateSource: z.string(),
  requests: count.describe("Checks. A request has one for each policy that it meets."),
  passedOn: count.describe(
    "The checks that were followed by another policy's check of the same request. Subtract them to count each request once.",
  ),
  resolverFailures: count,
  upstreamFailures: count.describe("Requests that got a 5xx from the upstream, or a 502 or 504 from Weir."),
});

const refusedKey = z.object({ policy: z.string(), class: z.string(), key: z.string(), refused: count });
const busyKey = refusedKey.omit({ refused: true }).extend({ requests: count });

const source = z.enum(["analytics_engine", "isolate"]);

export const traffic = z.object({
  source,
  fromMs: count,
  stepMs: count,
  steps: count,
  rows: z.array(trafficRow),
  mostRefused: z.array(refusedKey),
  busiest: z
    .array(busyKey)
    .describe("At least this many checks: a key's quiet spells are counted under no key."),
});

const refusal = z.object({
  at: time.describe("The start of the step in which they were recorded."),
  policy: z.string(),
  limit: z
    .string()
    .nullable()
    .describe("The limit that refused. Null if none did, or if it was not recorded."),
  reason: z.string(),
  count,
});

export const refusals = z.object({
  source,
  refusals: z.array(refusal).describe("Newest first, and at most 200."),
});

export type Refusal = z.infer<typeof refusal>;
export type RecentRefusals = z.infer<typeof refusals>;
export type TrafficRow = z.infer<typeof trafficRow>;
export type BusyKey = z.infer<typeof busyKey>;
export type Traffic = z.infer<typeof traffic>;
