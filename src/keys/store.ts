/**
 * API keys in KV. A key has a record, which makes it work, and a listing under its customer. The listing is written
 * first and deleted last, so a key that works is always listed. Names and values are a stored format.
 */
import type { ApiKey, ApiKeys } from "../answers.ts";
import { EntryReader, entryName, writePatiently } from "../policy/kv.ts";
import type { Clock } from "../runtime.ts";
import { idPrefixOf, slotOfId } from "./id.ts";

const LISTINGS = "api-keys:";

export interface KeyRecord extends ApiKey {
  readonly sha256: string;
  /** The record stays, so that importing a sheet again cannot bring the key back. */
  readonly revoked?: true;
}

export interface Page {
  readonly customer?: string | undefined;
  readonly cursor?: string | undefined;
  readonly limit: number;
}

/** Every method throws what KV throws. */
export class KeyStore {
  readonly #kv: KVNamespace;
  readonly #reader: EntryReader;
  readonly #clock: Clock;

  constructor(kv: KVNamespace, clock: Clock) {
    this.#kv = kv;
    this.#reader = new EntryReader(kv);
    this.#clock = clock;
  }

  async read(slot: string): Promise<KeyRecord | undefined> {
    const text = await this.#reader.read("api-key", slot);
    return text === null ? undefined : JSON.parse(text);
  }

  /** Gives up and returns false if KV makes it wait, and `isRevoked` then finds that the key has been revoked. */
  async add(record: KeyRecord, isRevoked: () => Promise<boolean>): Promise<boolean> {
    // As metadata, so that a page of the list is one call to KV.
    const { sha256, ...metadata } = record;
    const list = (): Promise<void> => this.#kv.put(listingName(record.id), "", { metadata });
    return (
      (await writePatiently(list, this.#clock, isRevoked)) &&
      writePatiently(() => this.#put(slotOfId(record.id), record), this.#clock, isRevoked)
    );
  }

  /** Replaces a record, or deletes it. */
  async write(slot: string, record: KeyRecord | undefined): Promise<void> {
    await writePatiently(() => this.#put(slot, record), this.#clock);
  }

  /** Only for a key that no longer works. */
  async unlist(id: string): Promise<void> {
    await writePatiently(() => this.#kv.delete(listingName(id)), this.#clock);
  }

  /** A page may be short, or empty, and still not be the last. */
  async list({ customer, cursor, limit }: Page): Promise<ApiKeys> {
    const prefix = customer === undefined ? LISTINGS : listingName(idPrefixOf(customer));
    const page = await this.#kv.list<ApiKey>({ prefix, limit, cursor: cursor || null });
    const keys = page.keys.flatMap(({ metadata }) => metadata ?? []);
    return {
      keys: keys.filter((key) => customer === undefined || key.customer === customer),
      cursor: page.list_complete ? null : page.cursor,
    };
  }

  #put(slot: string, record: KeyRecord | undefined): Promise<void> {
    const name = entryName("api-key", slot);
    return record ? this.#kv.put(name, JSON.stringify(record)) : this.#kv.delete(name);
  }
}

function listingName(id: string): string {
  return LISTINGS + id;
}
