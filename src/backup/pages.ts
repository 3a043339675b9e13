/** What the routes for backups accept and answer. */
import * as z from "zod";
import { fields } from "../config/validation.ts";
import { BACKUP_VERSION, recordSchema } from "./format.ts";

/**
 * The most records in one call to restore. Each takes up to four calls to KV or a Durable Object, so a page stays within
 * 50 subrequests. A block on a sharded key adds one for each shard, within the 1,000 that every plan allows to those.
 */
export const RECORDS_PER_RESTORE = 12;

export const backupSchema = fields({
  cursor: z.string().max(2200).optional().describe("The cursor that the previous page returned."),
});

export const backupPage = z.object({
  version: z.number().describe("The version of the records' format."),
  records: z.array(recordSchema),
  cursor: z.string().nullable().describe("The cursor for the next page. Null on the last page."),
});

export const restoreSchema = fields({
  version: z.literal(BACKUP_VERSION).describe("The version that the backup states."),
  records: z.array(recordSchema).max(RECORDS_PER_RESTORE).describe("In the order of the backup."),
  overwrite: z.boolean().optional().describe("Replace what already exists."),
  dryRun: z.boolean().optional().describe("Say what would happen, and write nothing."),
});

export const restoration = z.object({
  outcomes: z
    .array(z.enum(["restored", "left", "revoked", "expired"]))
    .describe(
      "One for each record. left: it already exists. revoked: the API key has been revoked since. expired: the KV entry has expired since.",
    ),
});

export type BackupPage = z.infer<typeof backupPage>;
export type RestorePage = Omit<z.infer<typeof restoreSchema>, "version"> & { version: number };
export type Restoration = z.infer<typeof restoration>;
export type RestoreOutcome = Restoration["outcomes"][number];
