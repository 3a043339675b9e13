/** The input fields that several routes share, and the function that validates input. */
import * as z from "zod";
import { exceedsBytes, MAX_KEY_BYTES } from "../config/key-part.ts";
import { describe, type Path } from "../config/problems.ts";
import { fields, validate } from "../config/validation.ts";
import { algorithm, jsonAmount, MAX_UNITS, name, period } from "../config/values.ts";
import { InputError } from "../policy/unique-key.ts";

export const MAX_BATCH = 1000;
const MAX_PROBLEMS = 5;

export const units = z.number().int().min(0).max(MAX_UNITS);
// A lone surrogate has no UTF-8 form, so two different ones would share a digest.
export const wellFormed = z.string().refine((text) => text.isWellFormed(), "must be well-formed Unicode");

export const key = wellFormed
  .min(1)
  .refine((text) => !exceedsBytes(text, MAX_KEY_BYTES), "must be at most 1,024 bytes");

export const subjectShape = {
  policy: z.string().optional().describe('Default "default".'),
  key: key.optional().describe("The unique key as is, at most 1,024 bytes."),
  metadata: z
    .record(z.string(), z.union([wellFormed, z.array(wellFormed).max(100)]))
    .optional()
    .describe("Values for the policy's metadata_keys, in place of key."),
  customer: wellFormed.min(1).optional().describe("Short for metadata with $api_key.customer."),
};

/** A subject as an operator gives it. */
export const writtenSubjectShape = {
  ...subjectShape,
  key: key.optional().describe("The unique key. One that spells the policy's parts may hold a raw secret."),
  exact: z.boolean().optional().describe("Take key as it is, as a check does."),
};

export const inlineLimit = fields({
  name: name.optional().describe("A name that gives the limit a count of its own."),
  rate: jsonAmount(1),
  per: period.optional().describe("Default 1s."),
  burst: jsonAmount(0).optional(),
  algorithm: algorithm.optional(),
});

export type SubjectFields = z.output<z.ZodObject<typeof subjectShape>>;
export type WrittenSubjectFields = SubjectFields & { readonly exact?: boolean | undefined };
export type InlineFields = z.output<typeof inlineLimit>;

/** The input as the schema reads it. Throws an InputError that names each field at fault. */
export function parse<T>(schema: z.ZodType<T>, input: unknown, at: Path = []): T {
  const { value, problems } = validate(schema, input);
  if (!problems) return value;
  const described = problems.slice(0, MAX_PROBLEMS).map(({ path, message }) => {
    const full = [...at, ...path];
    return describe({ path: full.length > 0 ? full : ["body"], message });
  });
  throw new InputError(described.join("; "));
}

export function reject(path: Path, message: string): never {
  throw new InputError(describe({ path, message }));
}
