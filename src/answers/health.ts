/** The answer of the admin health route. */
import * as z from "zod";

const check = z.object({
  name: z.string(),
  ok: z.boolean(),
  ms: z.number(),
  detail: z.string().describe("What was found. For a failed check, also what to do."),
});

export const health = z.object({
  ok: z.boolean().describe("False if a check failed. The status is then 503."),
  version: z.string().describe("The release of Weir that is running."),
  checks: z.array(check),
  warnings: z.array(z.string()).optional().describe("Weak secrets, by name. They do not affect ok."),
});

export type Health = z.infer<typeof health>;
export type HealthCheck = z.infer<typeof check>;
