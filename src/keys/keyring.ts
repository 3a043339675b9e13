/** Verifies, adds and revokes API keys, with a cache in front of KV. */
import type { ApiKeys } from "../answers.ts";
import { sha256Of } from "../config/key-part.ts";
import type { Config, Policy } from "../config/model.ts";
import { KV_SPREAD_MS } from "../policy/kv.ts";
import { Lookup } from "../policy/lookup.ts";
import type { Caller, Clock } from "../runtime.ts";
import type { KeyHolder } from "../types.ts";
import { type Denial, hasExpired } from "./authenticate.ts";
import { recordNameOfDigest, recordNameOfId } from "./id.ts";
import { hasChecksum, MAX_SECRET_LENGTH } from "./secret.ts";
import type { KeyRecord, KeyStore, Page } from "./store.ts";

/** While KV fails, a cached record is still used for this long after it has expired. */
const STALE_IF_ERROR_MS = 15 * 60_000;

/** The record that KV had under a name, if any, and when it was read. */
interface CachedRecord {
  readonly record: KeyRecord | undefined;
  readonly atMs: number;
}

/**
 * The API keys as one isolate knows them. It keeps no secrets. Changes made through it apply in this isolate at once.
 */
export class Keyring {
  /** How long other isolates may take to see a change. */
  readonly spreadMs: number;
  readonly #store: KeyStore;
  readonly #clock: Clock;
  readonly #acceptsImported: boolean;
  readonly #ttlMs: number;
  // Existing and unknown API keys are cached apart, so that a flood of invented ones cannot push out a real one.
  readonly #existing: Lookup<CachedRecord>;
  readonly #unknown: Lookup<CachedRecord>;

  /** The cache's lifetime and timeout come from the top level of the config. */
  constructor({ apiKeys, policies }: Config, store: KeyStore, clock: Clock) {
    const { resolverCacheTtlMs, timeoutMs } = policies.get("default") as Policy;
    this.spreadMs = KV_SPREAD_MS + resolverCacheTtlMs;
    this.#store = store;
    this.#clock = clock;
    this.#acceptsImported = apiKeys.imported;
    this.#ttlMs = resolverCacheTtlMs;
    const read = async (recordName: string): Promise<CachedRecord> => ({
      // The time is taken first, so that a slow read does not make its result look newer.
      atMs: clock.nowMs(),
      record: await store.read(recordName),
    });
    this.#existing = new Lookup(read, resolverCacheTtlMs, timeoutMs, clock);
    this.#unknown = new Lookup(read, resolverCacheTtlMs, timeoutMs, clock);
  }

  /** Returns the holder of the API key with this secret, or the reason for denying it. It never throws. */
  async verify(secret: string, caller: Caller): Promise<KeyHolder | Denial> {
    if (secret.length > MAX_SECRET_LENGTH) return "unauthorized";
    const sha256 = sha256Of(secret);
    const recordName = recordNameOfDigest(sha256);
    const known = this.#existing.has(recordName) ? await this.#existing.get(recordName, caller) : undefined;
    // The checksum rejects invented secrets without a read of KV. It is skipped for a cached API key that Weir
    // minted.
    const isMinted = known?.value?.record?.imported === false;
    if (!isMinted && !this.#acceptsImported && !hasChecksum(secret)) return "unauthorized";

    const { value, failed } = known ?? (await this.#lookUpUnknown(recordName, caller));
    const nowMs = this.#clock.nowMs();
    if (!value || (failed && nowMs > value.atMs + this.#ttlMs + STALE_IF_ERROR_MS)) return "unavailable";
    const { record } = value;
    const isValid = record?.sha256 === sha256 && !record.revoked && !hasExpired(record.expires, nowMs);
    return isValid ? record : "unauthorized";
  }

  /**
   * Reads a record. KV's cache may lag behind this isolate's own writes, so a cached revocation wins, and a cached
   * record is used if KV shows none. Throws if KV fails.
   */
  async recordAt(recordName: string): Promise<KeyRecord | undefined> {
    const cached = this.#existing.peek(recordName);
    const seen = cached?.isFresh ? cached.found.value?.record : undefined;
    return seen?.revoked ? seen : ((await this.#store.read(recordName)) ?? seen);
  }

  /**
   * Adds an API key. Returns false if it was revoked while the write waited for KV, in which case it stays revoked.
   * Throws if KV fails.
   */
  async add(record: KeyRecord): Promise<boolean> {
    const recordName = recordNameOfId(record.id);
    const isAdded = await this.#store.add(record, async () => {
      const current = await this.recordAt(recordName);
      return current?.revoked === true && current.id === record.id;
    });
    if (isAdded) this.#learn(recordName, record);
    return isAdded;
  }

  /**
   * Revokes an API key. Returns true if it existed and was not yet revoked. Throws if KV fails, and is safe to
   * repeat.
   */
  async revoke(key: { readonly id: string } | { readonly secret: string }): Promise<boolean> {
    const recordName = "id" in key ? recordNameOfId(key.id) : recordNameOfDigest(sha256Of(key.secret));
    const record = await this.recordAt(recordName);
    const id = "id" in key ? key.id : record?.id;
    // The entry is deleted even if it seems absent, because a new API key may not be visible here yet. A record with
    // a different id belongs to another customer, and is left alone.
    if (!record || (record.id === id && !record.revoked)) {
      const revoked = record && { ...record, revoked: true as const };
      await this.#store.write(recordName, revoked);
      this.#learn(recordName, revoked);
    }
    if (id) await this.#store.unlist(id);
    return record !== undefined && record.id === id && !record.revoked;
  }

  /** Throws if KV fails. */
  list(page: Page): Promise<ApiKeys> {
    return this.#store.list(page);
  }

  /** Looks up an API key that is not known to exist, and moves it to the cache of existing ones if it does. */
  async #lookUpUnknown(recordName: string, caller: Caller): ReturnType<Lookup<CachedRecord>["get"]> {
    const found = await this.#unknown.get(recordName, caller);
    // This isolate may have revoked the API key while KV was being read.
    if (this.#existing.has(recordName)) return this.#existing.get(recordName, caller);
    if (found.value?.record && !found.failed)
      this.#existing.set(recordName, found.value, found.value.atMs + this.#ttlMs - this.#clock.nowMs());
    return found;
  }

  #learn(recordName: string, record: KeyRecord | undefined): void {
    this.#existing.set(recordName, { record, atMs: this.#clock.nowMs() }, KV_SPREAD_MS);
  }
}
