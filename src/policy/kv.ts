/** The entries that Weir keeps in KV. Their names and plain-text values are a stored format. */
import QuickLRU from "quick-lru";
import { digestSpelling, exceedsBytes } from "../config/key-part.ts";
import { type Clock, sleep } from "../runtime.ts";

export const MAX_KV_KEY_BYTES = 512;
/** The most names that KV reads in one call. */
export const MAX_BULK_READ = 100;

/** The shortest time for which KV lets a location cache a value. */
const KV_CACHE_SECONDS = 30;
/** How long a write usually takes to be seen everywhere. KV promises no bound. */
export const KV_SPREAD_MS = 60_000;
/** A multiplier that is stored under this key applies to every key that has none of its own. */
export const EVERY_KEY = "*";

/** KV accepts one write a second to each entry. */
const WRITE_PERIOD_MS = 1000;
const WRITE_GAP_MS = WRITE_PERIOD_MS + 100;
/** One writer wins each second, so this many can write one entry at once. The last waits 7.7 seconds. */
const WRITE_ATTEMPTS = 8;
/** An isolate remembers its latest write to this many entries, and to at most twice as many. */
const REMEMBERED_WRITES = 500;

export type EntryKind = "class" | "multiplier";
type NameKind = EntryKind | "api-key" | "api-key-revoked";

/** The reading half of a KV namespace. */
interface KvReader {
  get(name: string, options: { cacheTtl: number }): Promise<string | null>;
  get(names: string[], options: { cacheTtl: number }): Promise<Map<string, string | null>>;
}

/** The writing half of a KV namespace. */
interface KvWriter {
  put(name: string, value: string): Promise<void>;
  delete(name: string): Promise<void>;
}

export function entryName(kind: NameKind, key: string): string {
  const name = `${kind}:${key}`;
  return exceedsBytes(name, MAX_KV_KEY_BYTES) ? `${kind}:${digestSpelling(key)}` : name;
}

/**
 * Makes a write, and retries it each second while KV answers 429 because the entry was just written. `isNeedless` is
 * called before and after each wait. If it returns true, the retries stop and the result is false. Throws what KV
 * throws.
 */
export async function writePatiently(
  write: () => Promise<void>,
  clock: Clock,
  isNeedless: () => boolean | Promise<boolean> = () => false,
): Promise<boolean> {
  for (let attempt = 1; ; attempt++) {
    try {
      await write();
      return true;
    } catch (error) {
      if (!/\b429\b/.test(String(error))) throw error;
      if (await isNeedless()) return false;
      await sleep(clock, WRITE_GAP_MS);
      if (await isNeedless()) return false;
      if (attempt === WRITE_ATTEMPTS) throw error;
    }
  }
}

/**
 * Writes classes and multipliers. Any number of calls in one isolate that set the same value share one write.
 * Reading the entry back could not tell that a write is needless, because KV's reads may be a minute old.
 */
export class EntryWriter {
  readonly #latest = new QuickLRU<string, { value: string | null; startedAtMs: number }>({
    maxSize: REMEMBERED_WRITES,
  });
  readonly #clock: Clock;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** A value of null deletes the entry. Throws what KV throws. */
  async write(kv: KvWriter, name: string, value: string | null): Promise<void> {
    const calledAtMs = this.#clock.nowMs();
    const write = async (): Promise<void> => {
      const startedAtMs = this.#clock.nowMs();
      await (value === null ? kv.delete(name) : kv.put(name, value));
      this.#latest.set(name, { value, startedAtMs });
    };
    // KV lets nobody replace a write within a second. So if this isolate wrote the same value less than a second
    // before this call, or during it, the entry had that value at some time during the call.
    const isWritten = (): boolean => {
      const latest = this.#latest.get(name);
      return latest?.value === value && latest.startedAtMs + WRITE_PERIOD_MS > calledAtMs;
    };
    await writePatiently(write, this.#clock, isWritten);
  }
}

/**
 * Reads entries, and combines the reads of one tick into bulk reads. Those reads all belong to one request. A request
 * may have only six reads in flight, so a large batch of checks would otherwise exceed the resolver's timeout.
 */
export class EntryReader {
  readonly #kv: KvReader;
  #pendingRead: { names: string[]; values: Promise<ReadonlyMap<string, string | null>> } | undefined;

  constructor(kv: KvReader) {
    this.#kv = kv;
  }

  async read(kind: NameKind, key: string): Promise<string | null> {
    if (!this.#pendingRead || this.#pendingRead.names.length >= MAX_BULK_READ) {
      const names: string[] = [];
      this.#pendingRead = { names, values: Promise.resolve().then(() => this.#send(names)) };
    }
    const name = entryName(kind, key);
    this.#pendingRead.names.push(name);
    return (await this.#pendingRead.values).get(name) ?? null;
  }

  async #send(names: string[]): Promise<ReadonlyMap<string, string | null>> {
    this.#pendingRead = undefined;
    const [first = ""] = names;
    const options = { cacheTtl: KV_CACHE_SECONDS };
    return names.length > 1
      ? this.#kv.get(names, options)
      : new Map([[first, await this.#kv.get(first, options)]]);
  }
}
