/** API keys, as they are issued, listed, updated and revoked. */
import * as z from "zod";
import { count, cursor } from "./fields.ts";

const apiKey = z.object({
  id: z.string(),
  customer: z.string(),
  name: z.string().nullable(),
  tags: z.record(z.string(), z.string()),
  created: z.string(),
  expires: z.string().nullable(),
  imported: z.boolean(),
  hint: z
    .string()
    .optional()
    .describe(
      "The last four characters of its secret. Absent if Weir never saw them, or the secret is short.",
    ),
});

export const issuedKey = apiKey.extend({
  secret: z.string().optional().describe("Shown only in this response. Absent for an imported API key."),
  class: z.string().optional().describe("The class that its customer was given."),
  keptClass: z
    .string()
    .optional()
    .describe("For an import: another class that the customer already had, and that was not replaced."),
  keptUpdate: z
    .boolean()
    .optional()
    .describe(
      "For an import: true if the API key had been updated, so its name, tags and expiry were not replaced.",
    ),
});

export const updatedKey = apiKey.extend({
  elsewhereWithinMs: count.describe("How long other isolates may still use the earlier tags and expiry."),
});

export const foundKey = z.object({
  key: apiKey.nullable().describe("Null if the API key is unknown or revoked."),
  revoked: z.boolean(),
});

export const apiKeys = z.object({
  keys: z.array(apiKey),
  cursor,
});

export const revocation = z.object({
  revoked: z.boolean().describe("False if the API key is unknown, or was already revoked."),
  elsewhereWithinMs: count.describe("How long other isolates may still accept the API key."),
});

export type ApiKey = z.infer<typeof apiKey>;
export type IssuedKey = z.infer<typeof issuedKey>;
export type ApiKeys = z.infer<typeof apiKeys>;
export type Revocation = z.infer<typeof revocation>;
export type UpdatedKey = z.infer<typeof updatedKey>;
export type FoundKey = z.infer<typeof foundKey>;
