/** Verifies, adds and revokes API keys, with a cache in front of KV. */
import type { ApiKeys } from "../answers.ts";
import { sha256Of } from "../config/key-part.ts";
import type { Config, Policy } from "../config/model.ts";
import { KV_SPREAD_MS } from "../policy/kv.ts";
import { Lookup, type OnReadFailure } from "../policy/lookup.ts";
import type { Caller, Clock } from "../runtime.ts";
import type { KeyHolder } from "../types.ts";
import { type Denial, hasExpired } from "./authenticate.ts";
import { type KeyReference, recordNameOf, recordNameOfDigest, recordNameOfId } from "./id.ts";
import { hasChecksum, MAX_SECRET_LENGTH } from "./secret.ts";
import type { KeyRecord, KeyStore, Page, StoredKey, Tombstone } from "./store.ts";

/** While KV fails, a cached record is still used for this long after it has expired. */
const STALE_IF_ERROR_MS = 15 * 60_000;
/** A repair is two calls to KV, and a request on the free plan may make 1,000. */
const MAX_REPAIRS_PER_PAGE = 100;

/** The record that KV had under a name, if any, and when it was read. */
interface CachedRecord {
  readonly record: StoredKey | undefined;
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
  constructor({ apiKeys, policies }: Config, store: KeyStore, clock: Clock, onFailure?: OnReadFailure) {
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
    this.#existing = new Lookup(read, resolverCacheTtlMs, timeoutMs, clock, onFailure);
    this.#unknown = new Lookup(read, resolverCacheTtlMs, timeoutMs, clock, onFailure);
  }

  /** Returns the holder of the API key with this secret, or the reason for denying it. It never throws. */
  async verify(secret: string, caller: Caller): Promise<KeyHolder | Denial> {
    if (secret.length > MAX_SECRET_LENGTH) return "unauthorized";
    const sha256 = sha256Of(secret);
    const recordName = recordNameOfDigest(sha256);
    const known = this.#existing.has(recordName) ? await this.#existing.get(recordName, caller) : undefined;
    // The checksum rejects invented secrets without a read of KV. It is skipped for a cached API key that Weir
    // minted.
    const cached = known?.value?.record;
    const isMinted = !cached?.revoked && cached?.imported === false;
    if (!isMinted && !this.#acceptsImported && !hasChecksum(secret)) return "unauthorized";

    const { value, failed } = known ?? (await this.#lookUpUnknown(recordName, caller));
    const nowMs = this.#clock.nowMs();
    if (!value || (failed && nowMs > value.atMs + this.#ttlMs + STALE_IF_ERROR_MS)) return "unavailable";
    const { record } = value;
    const isValid = !record?.revoked && record?.sha256 === sha256 && !hasExpired(record.expires, nowMs);
    return isValid ? record : "unauthorized";
  }

  /**
   * Reads a record or a tombstone. KV's cache may lag behind this isolate's own writes, so a cached
   * revocation wins, and a cached record is used if KV shows none or an older one. Throws if KV fails.
   */
  async recordAt(recordName: string): Promise<StoredKey | undefined> {
    const [stored, isMarked] = await Promise.all([
      this.#store.read(recordName),
      this.#store.isMarked(recordName),
    ]);
    const cached = this.#existing.peek(recordName);
    const seen = cached?.isFresh ? cached.found.value?.record : undefined;
    if (isMarked || stored?.revoked || seen?.revoked) return { revoked: true, id: stored?.id ?? seen?.id };
    return stored && (stored.updates ?? 0) >= (seen?.updates ?? 0) ? stored : seen;
  }

  /**
   * Adds an API key that was just minted, or an imported one. Returns false if it turns out to be revoked, in which
   * case it stays revoked. Throws if KV fails.
   */
  async add(record: KeyRecord): Promise<boolean> {
    const recordName = recordNameOfId(record.id);
    const isRevoked = async (): Promise<boolean> => (await this.recordAt(recordName))?.revoked === true;
    const isWritten = await this.#store.add(record, isRevoked);
    // A revocation may have finished while the write was in flight.
    const mayBeRevoked = record.imported || record.rewritten;
    if (!isWritten || (mayBeRevoked && (await isRevoked()))) {
      await this.revoke({ id: record.id });
      return false;
    }
    this.#learn(recordName, record);
    return true;
  }

  /** Like `add`, for an API key that has been stored before. Use it for every such write, so that marks are heeded. */
  rewrite(record: KeyRecord): Promise<boolean> {
    return this.add({ ...record, rewritten: true });
  }

  /**
   * Revokes an API key for good. Returns true if it existed and was not yet revoked. Throws if KV fails, and is safe
   * to repeat.
   */
  async revoke(key: KeyReference): Promise<boolean> {
    const recordName = recordNameOf(key);
    const record = await this.recordAt(recordName);
    const id = "id" in key ? key.id : record?.id;
    const isInUse = record !== undefined && !record.revoked;
    // A record with a different id belongs to another customer, and is left alone. An API key that seems absent is
    // revoked all the same, because a new one may not be visible here yet.
    if (!isInUse || record.id === id) await this.revokeRecord(recordName, record?.id ?? id);
    if (id) await this.#store.unlist(id);
    return isInUse && record.id === id;
  }

  /** Writes the tombstone and the mark for a record's name, whatever is stored there. Throws if KV fails. */
  async revokeRecord(recordName: string, id: string | undefined): Promise<void> {
    const tombstone: Tombstone = { revoked: true, id };
    await this.#store.revoke(recordName, tombstone);
    this.#learn(recordName, tombstone);
  }

  /** Lists API keys. A revoked one whose listing is still there is left out and repaired. Throws if KV fails. */
  async list(page: Page): Promise<ApiKeys> {
    const { keys, cursor } = await this.#store.list(page);
    const marks = await Promise.all(keys.map(({ id }) => this.#store.isMarked(recordNameOfId(id))));
    const revoked = keys.filter((_key, at) => marks[at]);
    await Promise.all(revoked.slice(0, MAX_REPAIRS_PER_PAGE).map(({ id }) => this.#store.repair(id)));
    return { keys: keys.filter((_key, at) => !marks[at]), cursor };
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

  #learn(recordName: string, record: StoredKey): void {
    this.#existing.set(recordName, { record, atMs: this.#clock.nowMs() }, KV_SPREAD_MS);
  }
}
