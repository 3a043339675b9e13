/** Validates the fields of an API key. The admin API and `weir key import` share these rules. */
import * as z from "zod";
import { exceedsBytes, TAG_NAME } from "../config/key-part.ts";
import { fields } from "../config/validation.ts";
import { time } from "../config/values.ts";
import { KEY_ID } from "./id.ts";
import { HINT_LENGTH, holdsSecret } from "./secret.ts";

const MAX_LABEL_BYTES = 128;
const MAX_TAGS = 8;
/** KV allows 1,024 bytes of metadata for an entry. The rest is left for the id, the times, the hint and the field names. */
const MAX_LISTED_BYTES = 850;

export const label = z
  .string()
  .min(1)
  .refine((text) => !exceedsBytes(text, MAX_LABEL_BYTES), "must be at most 128 bytes")
  .refine(
    (text) => !/[\p{Cc}\p{Cs}]|^\s|\s$/u.test(text),
    "must have no control characters, and no space at an end",
  )
  .refine((text) => !holdsSecret(text), "holds the secret of an API key");

const tagName = z
  .string()
  .regex(TAG_NAME, "must be a letter and up to 31 more, digits, _ or -, and neither id nor customer");

const tags = z
  .record(tagName, label)
  .refine((given) => Object.keys(given).length <= MAX_TAGS, `must be at most ${MAX_TAGS}`);

export const keyId = z.string().regex(KEY_ID, "must be an API key's id, which starts with key_");

export const TOO_LARGE_TO_LIST = `must be at most ${MAX_LISTED_BYTES} bytes as JSON, together with the customer and the name`;

/** True if these fields fit into the metadata of a KV entry. */
export function fitsListing(key: { customer: string; name?: unknown; tags?: unknown }): boolean {
  return !exceedsBytes(JSON.stringify([key.customer, key.name, key.tags]), MAX_LISTED_BYTES);
}

export const keyUpdateSchema = fields({
  id: keyId,
  name: label.nullish().describe("null removes it."),
  tags: tags.optional().describe("These replace all of its tags."),
  expires: time.nullish().describe("ISO 8601. null means never."),
});

export const newKeySchema = fields({
  customer: label,
  name: label.nullish().describe("For people."),
  tags: tags.optional().describe("Each is the key part $api_key.NAME."),
  expires: time.nullish().describe("ISO 8601. A date alone is its first instant in UTC."),
  class: z.string().optional().describe("The class is assigned to the customer, so it outlasts the API key."),
  sha256: z
    .string()
    .regex(/^[0-9a-fA-F]{64}$/, "must be a SHA-256 digest of 64 hex digits")
    .toLowerCase()
    .optional()
    .describe("To import an API key: the hex digest of its secret."),
  hint: z
    .string()
    .regex(new RegExp(`^[ -~]{${HINT_LENGTH}}$`), `must be ${HINT_LENGTH} characters of printable ASCII`)
    .optional()
    .describe(
      "With sha256: the last four characters of the secret. Leave it out if the secret has fewer than 20.",
    ),
}).refine(fitsListing, { path: ["tags"], error: TOO_LARGE_TO_LIST });

/**
 * True if an API key with these tags determines all of a policy's key parts, and one of those parts is the customer
 * or the API key's id.
 */
export function isKeyedByHolder(
  partNames: readonly string[],
  tags: Readonly<Record<string, string>>,
): boolean {
  const own = ["$api_key.customer", "$api_key.id"];
  const known = [...own, ...Object.keys(tags).map((tag) => `$api_key.${tag}`)];
  return partNames.every((name) => known.includes(name)) && partNames.some((name) => own.includes(name));
}
