/** The kinds of record that the commands count, and their names for people. */
import type { BackupRecord } from "../../backup/format.ts";
import { countText } from "../../client/words.ts";

const KINDS = [
  { type: "key", field: "keys", label: "Keys" },
  { type: "api_key", field: "apiKeys", label: "API keys" },
  { type: "revoked_api_key", field: "revokedApiKeys", label: "Revoked API keys" },
  { type: "class", field: "classes", label: "Classes" },
  { type: "multiplier", field: "multipliers", label: "Multipliers" },
] as const;

type Kind = (typeof KINDS)[number];
export type KindCounts = Record<Kind["field"], number>;

export function noRecords(): KindCounts {
  return { keys: 0, apiKeys: 0, revokedApiKeys: 0, classes: 0, multipliers: 0 };
}

/** A record of earlier grants is part of its key, and is not counted. */
export function countRecord(counts: KindCounts, { type }: BackupRecord): void {
  const kind = KINDS.find((each) => each.type === type);
  if (kind) counts[kind.field] += 1;
}

export function totalOf(counts: KindCounts): number {
  return Object.values(counts).reduce((sum, count) => sum + count, 0);
}

/** A row for each kind, with its label and then its count in each of these. */
export function rowsOf(...all: readonly KindCounts[]): string[][] {
  return KINDS.map(({ field, label }) => [label, ...all.map((counts) => countText(counts[field]))]);
}
