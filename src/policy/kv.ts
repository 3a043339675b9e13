/** The entries that Weir keeps in KV. Their names and plain-text values are a stored format. */
import { digest, exceedsBytes } from "../config/key-part.ts";

const MAX_KV_KEY_BYTES = 512;

/** The shortest time for which KV lets a location cache a value. */
const KV_CACHE_SECONDS = 30;
/** How long a write usually takes to be seen everywhere. KV promises no bound. */
export const KV_SPREAD_MS = 60_000;
/** The key whose multiplier applies to every key that has none. */
export const EVERY_KEY = "*";

export type EntryKind = "class" | "multiplier";

/** The reading half of a KV namespace. */
export interface KvReader {
  get(name: string, options: { cacheTtl: number }): Promise<string | null>;
}

export function entryName(kind: EntryKind, key: string): string {
  const name = `${kind}:${key}`;
  return exceedsBytes(name, MAX_KV_KEY_BYTES) ? `${kind}:sha256=${digest(key)}` : name;
}

export function readEntry(kv: KvReader, kind: EntryKind, key: string): Promise<string | null> {
  return kv.get(entryName(kind, key), { cacheTtl: KV_CACHE_SECONDS });
}
