import type { ApiKeys } from "../answers.ts";
import { sha256Of } from "../config/key-part.ts";
import type { Config, Policy } from "../config/model.ts";
import { KV_SPREAD_MS } from "../policy/kv.ts";
import { Lookup } from "../policy/lookup.ts";
import type { Caller, Clock } from "../runtime.ts";
import type { KeyHolder } from "../types.ts";
import { type Denial, hasExpired } from "./authenticate.ts";
import { slotOfDigest, slotOfId } from "./id.ts";
import { hasChecksum, MAX_SECRET_LENGTH } from "./secret.ts";
import type { KeyRecord, KeyStore, Page } from "./store.ts";

/** How long past its time an answer stands in while KV fails. */
const STAND_IN_MS = 15 * 60_000;

/** What a slot held, and when. */
interface Sighting {
  readonly record: KeyRecord | undefined;
  readonly atMs: number;
}

/** The API keys as one isolate knows them. It holds no secret, and its own changes apply at once. */
export class Keyring {
  /** How long other isolates may take to see a change. */
  readonly spreadMs: number;
  readonly #store: KeyStore;
  readonly #clock: Clock;
  readonly #admitsImported: boolean;
  readonly #ttlMs: number;
  // Two caches, so that no number of invented keys can push a real one out.
  readonly #real: Lookup<Sighting>;
  readonly #unproven: Lookup<Sighting>;

  /** The cache's period and timeout are those of the config's top level. */
  constructor({ apiKeys, policies }: Config, store: KeyStore, clock: Clock) {
    const { resolverCacheTtlMs, timeoutMs } = policies.get("default") as Policy;
    this.spreadMs = KV_SPREAD_MS + resolverCacheTtlMs;
    this.#store = store;
    this.#clock = clock;
    this.#admitsImported = apiKeys.imported;
    this.#ttlMs = resolverCacheTtlMs;
    const read = async (slot: string): Promise<Sighting> => ({
      // The time is taken first, so that a slow read does not make its answer look newer.
      atMs: clock.nowMs(),
      record: await store.read(slot),
    });
    this.#real = new Lookup(read, resolverCacheTtlMs, timeoutMs, clock);
    this.#unproven = new Lookup(read, resolverCacheTtlMs, timeoutMs, clock);
  }

  /** Never throws. */
  async verify(secret: string, caller: Caller): Promise<KeyHolder | Denial> {
    if (secret.length > MAX_SECRET_LENGTH) return "unauthorized";
    const sha256 = sha256Of(secret);
    const slot = slotOfDigest(sha256);
    const known = this.#real.has(slot) ? await this.#real.get(slot, caller) : undefined;
    // A key that Weir minted and knows is spared the checksum.
    const isMinted = known?.value?.record?.imported === false;
    if (!isMinted && !this.#admitsImported && !hasChecksum(secret)) return "unauthorized";

    const { value, failed } = known ?? (await this.#prove(slot, caller));
    const nowMs = this.#clock.nowMs();
    if (!value || (failed && nowMs > value.atMs + this.#ttlMs + STAND_IN_MS)) return "unavailable";
    const { record } = value;
    const isGood = record?.sha256 === sha256 && !record.revoked && !hasExpired(record.expires, nowMs);
    return isGood ? record : "unauthorized";
  }

  /** A slot's record. KV's cache may lag behind what this isolate has done, so that counts too. Throws if KV fails. */
  async recordAt(slot: string): Promise<KeyRecord | undefined> {
    const cached = this.#real.peek(slot);
    const seen = cached?.isFresh ? cached.found.value?.record : undefined;
    return seen?.revoked ? seen : ((await this.#store.read(slot)) ?? seen);
  }

  /** False if the key was revoked while its write waited for KV. It then stays revoked. Throws if KV fails. */
  async add(record: KeyRecord): Promise<boolean> {
    const slot = slotOfId(record.id);
    const isAdded = await this.#store.add(record, async () => {
      const current = await this.recordAt(slot);
      return current?.revoked === true && current.id === record.id;
    });
    if (isAdded) this.#learn(slot, record);
    return isAdded;
  }

  /** True if the key was not revoked before. Throws if KV fails, and is then safe to repeat. */
  async revoke(key: { readonly id: string } | { readonly secret: string }): Promise<boolean> {
    const slot = "id" in key ? slotOfId(key.id) : slotOfDigest(sha256Of(key.secret));
    const record = await this.recordAt(slot);
    const id = "id" in key ? key.id : record?.id;
    // Unless it is another customer's, the slot is cleared even if it looks empty: a new key may not show here yet.
    if (!record || (record.id === id && !record.revoked)) {
      const revoked = record && { ...record, revoked: true as const };
      await this.#store.write(slot, revoked);
      this.#learn(slot, revoked);
    }
    if (id) await this.#store.unlist(id);
    return record !== undefined && record.id === id && !record.revoked;
  }

  /** Throws if KV fails. */
  list(page: Page): Promise<ApiKeys> {
    return this.#store.list(page);
  }

  /** Looks up a key that is not known to be real, and moves it among the real ones if it is. */
  async #prove(slot: string, caller: Caller): ReturnType<Lookup<Sighting>["get"]> {
    const found = await this.#unproven.get(slot, caller);
    // It may have been revoked here while KV was read.
    if (this.#real.has(slot)) return this.#real.get(slot, caller);
    if (found.value?.record && !found.failed)
      this.#real.set(slot, found.value, found.value.atMs + this.#ttlMs - this.#clock.nowMs());
    return found;
  }

  #learn(slot: string, record: KeyRecord | undefined): void {
    this.#real.set(slot, { record, atMs: this.#clock.nowMs() }, KV_SPREAD_MS);
  }
}
