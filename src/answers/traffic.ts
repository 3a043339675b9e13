/** The dashboard's figures. */
import * as z from "zod";
import { count } from "./fields.ts";

const trafficRow = z.object({
  atMs: count.describe("The start of the step."),
  policy: z.string(),
  class: z.string(),
  decision: z.string().describe("accepted, delayed or refused."),
  reason: z.string(),
  rateSource: z.string(),
  requests: count.describe("Checks. A request has one for each policy that it meets."),
  passedOn: count.describe(
    "The checks that were followed by another policy's check of the same request. Subtract them to count each request once.",
  ),
  resolverFailures: count,
});

const refusedKey = z.object({ policy: z.string(), class: z.string(), key: z.string(), refused: count });
const busyKey = refusedKey.omit({ refused: true }).extend({ requests: count });

export const traffic = z.object({
  source: z.enum(["analytics_engine", "isolate"]),
  fromMs: count,
  stepMs: count,
  steps: count,
  rows: z.array(trafficRow),
  mostRefused: z.array(refusedKey),
  busiest: z
    .array(busyKey)
    .describe("At least this many checks: a key's quiet spells are counted under no key."),
});

export type TrafficRow = z.infer<typeof trafficRow>;
export type BusyKey = z.infer<typeof busyKey>;
export type Traffic = z.infer<typeof traffic>;
