/**
 * Stores API keys in KV. Each has two entries: a record, which makes it work, and a listing under its customer. The
 * listing is written first and deleted last, so an API key that works is always listed. The entries' names and values
 * are a stored format.
 */
import type { ApiKey, ApiKeys } from "../answers.ts";
import { EntryReader, entryName, writePatiently } from "../policy/kv.ts";
import type { Clock } from "../runtime.ts";
import { idPrefixOf, recordNameOfId } from "./id.ts";

const LISTINGS = "api-keys:";

export interface KeyRecord extends ApiKey {
  readonly sha256: string;
  /** A revoked API key keeps its record, so that importing the same CSV file again cannot bring it back. */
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

  async read(recordName: string): Promise<KeyRecord | undefined> {
    const text = await this.#reader.read("api-key", recordName);
    return text === null ? undefined : JSON.parse(text);
  }

  /** Stores an API key. If KV makes a write wait and `isRevoked` then returns true, it gives up and returns false. */
  async add(record: KeyRecord, isRevoked: () => Promise<boolean>): Promise<boolean> {
    // The listing holds its fields as metadata, so that one call to KV returns a full page.
    const { sha256, ...metadata } = record;
    const list = (): Promise<void> => this.#kv.put(listingName(record.id), "", { metadata });
    return (
      (await writePatiently(list, this.#clock, isRevoked)) &&
      writePatiently(() => this.#put(recordNameOfId(record.id), record), this.#clock, isRevoked)
    );
  }

  /** Replaces a record, or deletes it. */
  async write(recordName: string, record: KeyRecord | undefined): Promise<void> {
    await writePatiently(() => this.#put(recordName, record), this.#clock);
  }

  /** Deletes a listing. Call this only for an API key that no longer works. */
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

  #put(recordName: string, record: KeyRecord | undefined): Promise<void> {
    const name = entryName("api-key", recordName);
    return record ? this.#kv.put(name, JSON.stringify(record)) : this.#kv.delete(name);
  }
}

function listingName(id: string): string {
  return LISTINGS + id;
}
