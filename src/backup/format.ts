/**
 * The lines of a backup file. This is a stored format, which docs/operations/backup.md describes. It shares no type
 * with the ledger, so that a change there cannot change it by accident.
 *
 * A reader refuses a field that it does not know, because skipping one would lose books in silence. So any addition
 * raises `BACKUP_VERSION`. Keep reading the earlier versions, and add a sample to test/workerd/samples.
 */
import * as z from "zod";
import { fields } from "../config/validation.ts";
import { timezone } from "../config/values.ts";
import { idOf, KEY_ID, recordNameOfId } from "../keys/id.ts";

export const BACKUP_VERSION = 1;
/** The most bytes in a line. One record then fits in the body of a call, which may have 1 MiB. */
export const MAX_RECORD_BYTES = 1_000_000;
/** The most grants in one record. A key's earlier grants follow it, in records of their own. */
export const GRANTS_PER_RECORD = 1000;

/** The furthest from 1970 that a Date can be. */
const MAX_TIME_MS = 8.64e15;

const timeMs = z.number().min(-MAX_TIME_MS).max(MAX_TIME_MS);
const isoTime = z.string().refine((text) => !Number.isNaN(Date.parse(text)), "must be a time in ISO 8601");
const units = z.number();
const hex = (length: number): z.ZodString =>
  z.string().regex(new RegExp(`^[0-9a-f]{${length}}$`), `must be ${length} hex digits`);
const apiKeyId = z.string().regex(KEY_ID, "must be an API key's id");
const percents = z.array(z.number());

export const headerSchema = fields({
  type: z.literal("weir_backup"),
  version: z.literal(BACKUP_VERSION),
  created: isoTime,
});

export const endSchema = fields({ type: z.literal("end"), records: z.number(), sha256: hex(64) });

const apiKey = fields({
  type: z.literal("api_key"),
  id: apiKeyId,
  sha256: hex(64),
  customer: z.string(),
  name: z.string().nullable(),
  tags: z.record(z.string(), z.string()),
  created: isoTime,
  expires: isoTime.nullable(),
  imported: z.boolean(),
  hint: z.string().optional(),
  updates: z.number().optional(),
}).refine(({ id, customer, sha256 }) => id === idOf(customer, sha256), {
  path: ["id"],
  error: "does not belong to this customer and digest",
});

const revokedApiKey = fields({
  type: z.literal("revoked_api_key"),
  sha256Prefix: hex(20),
  id: apiKeyId.optional(),
}).refine(({ id, sha256Prefix }) => id === undefined || recordNameOfId(id) === sha256Prefix, {
  path: ["id"],
  error: "does not belong to this digest",
});

const entryShape = { key: z.string(), value: z.string(), expiresAtMs: timeMs.optional() };

const period = fields({
  startMs: timeMs,
  endMs: timeMs,
  timezone,
  endTimezone: timezone.optional(),
  class: z.string().optional(),
  rate: units,
  used: units,
  fromCredit: units,
  overdraft: units,
  withheld: units,
  firstDay: z.number().int(),
  days: z.array(units),
  lastChargeMs: timeMs,
  alerted: percents,
});

const limit = fields({
  name: z.string(),
  unit: z.enum(["requests", "bytes", "records", "tokens", "money"]).optional(),
  rate: units,
  perMs: z.number().positive(),
  start: z.enum(["first_hit", "day", "week", "month", "year"]).optional(),
  timezone: timezone.optional(),
  alerts: percents.optional(),
  inUse: z.boolean(),
  credit: units.min(0),
  running: period,
  closed: z.array(period),
  dropped: fields({ firstEndMs: timeMs, lastEndMs: timeMs, timezone }).optional(),
});

const grant = fields({
  idDigest: z.string(),
  atMs: timeMs,
  amount: units.optional(),
  limit: z.string().optional(),
  id: z.string().optional(),
});
const grants = z.array(grant).max(GRANTS_PER_RECORD);

const addressShape = {
  policy: z.string().regex(/^[\w-]{1,64}$/, "must be a policy's name"),
  key: z.string().min(1).max(1024),
  jurisdiction: z.enum(["eu", "fedramp", "fedramp-high", "us"]).optional(),
};

const key = fields({
  type: z.literal("key"),
  ...addressShape,
  atMs: timeMs,
  class: z.string().optional(),
  limits: z.array(limit),
  grants,
  terms: fields({
    limits: z.array(fields({ name: z.string(), rate: units.optional(), burst: units.optional() })),
    untilMs: timeMs.optional(),
  }).optional(),
  anchorMs: timeMs.optional(),
  blockedUntilMs: z.union([timeMs, z.literal("forever")]).optional(),
});

export const recordSchema = z.discriminatedUnion(
  "type",
  [
    apiKey,
    revokedApiKey,
    fields({ type: z.literal("class"), ...entryShape }),
    fields({ type: z.literal("multiplier"), ...entryShape }),
    key,
    fields({ type: z.literal("grants"), ...addressShape, grants, next: grant }),
  ],
  { error: "is not a type of record" },
);

/** One line of a backup, other than its first and its last. */
export type BackupRecord = z.infer<typeof recordSchema>;
export type RecordOf<Type extends BackupRecord["type"]> = Extract<BackupRecord, { type: Type }>;
export type SavedLimit = z.infer<typeof limit>;
export type SavedPeriod = z.infer<typeof period>;
export type SavedGrant = z.infer<typeof grant>;
