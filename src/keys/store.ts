/**
 * Stores API keys in KV. The entries' names and values are a stored format.
 *
 * - `api-key:NAME` is the record, which makes an API key work. Revoking replaces it with a tombstone.
 * - `api-keys:ID` lists it under its customer. The listing is written first and deleted last, so an API key that works
 *   is always listed.
 * - `api-key-revoked:NAME` is the mark of a revocation. KV has no conditional write, so a location that has not seen a
 *   tombstone yet can write a record over it. Nothing replaces or deletes a mark, and it wins over the record.
 */
import type { ApiKey, ApiKeys } from "../answers.ts";
import { EntryReader, entryName, writePatiently } from "../policy/kv.ts";
import type { Clock } from "../runtime.ts";
import { idPrefixOf, recordNameOfId } from "./id.ts";

const LISTINGS = "api-keys:";
const RECORDS = entryName("api-key", "");
const MARK = "revoked";

export interface KeyRecord extends ApiKey {
  readonly sha256: string;
  /** Set if the record was written after its id was known, so it may have replaced a tombstone. */
  readonly rewritten?: true | undefined;
  /** How many times it has been updated, if ever. An import does not undo an update. */
  readonly updates?: number | undefined;
  readonly revoked?: undefined;
}

/** What is left of a revoked API key. It holds no customer or name. */
export interface Tombstone {
  readonly revoked: true;
  /** Release 0.2.0 needs this to refuse an import. It is absent if only the secret was known. */
  readonly id?: string | undefined;
}

export type StoredKey = KeyRecord | Tombstone;

export interface Page {
  readonly customer?: string | undefined;
  readonly cursor?: string | undefined;
  readonly limit: number;
}

export interface StoredKeys {
  readonly entries: readonly { readonly recordName: string; readonly stored: StoredKey }[];
  readonly cursor: string | null;
}

/** Returns the fields of a record that may be shown. */
export function listingOf({ sha256, rewritten, updates, revoked, ...key }: KeyRecord): ApiKey {
  return key;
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

  /**
   * Reads an API key. One that Weir minted and wrote only once costs one read, since it cannot have replaced a
   * tombstone. For any other, the mark is read too.
   */
  async read(recordName: string): Promise<StoredKey | undefined> {
    const text = await this.#reader.read("api-key", recordName);
    if (text === null) return undefined;
    const stored: StoredKey = JSON.parse(text);
    // Release 0.2.0 kept all the fields of a revoked API key.
    if (stored.revoked) return { revoked: true, id: stored.id };
    if (!(stored.imported || stored.rewritten) || !(await this.isMarked(recordName))) return stored;
    await this.repair(stored.id);
    return { revoked: true, id: stored.id };
  }

  async isMarked(recordName: string): Promise<boolean> {
    return (await this.#reader.read("api-key-revoked", recordName)) !== null;
  }

  /** Stores an API key. If KV makes a write wait and `isRevoked` then returns true, it gives up and returns false. */
  async add(record: KeyRecord, isRevoked: () => Promise<boolean>): Promise<boolean> {
    // The listing holds its fields as metadata, so that one call to KV returns a full page.
    const list = (): Promise<void> =>
      this.#kv.put(listingName(record.id), "", { metadata: listingOf(record) });
    return (
      (await writePatiently(list, this.#clock, isRevoked)) &&
      writePatiently(() => this.#put(recordNameOfId(record.id), record), this.#clock, isRevoked)
    );
  }

  /** Writes the tombstone and then the mark, so every mark has an entry that `stored` finds. It is safe to repeat. */
  async revoke(recordName: string, tombstone: Tombstone): Promise<void> {
    await writePatiently(() => this.#put(recordName, tombstone), this.#clock);
    await writePatiently(() => this.#kv.put(entryName("api-key-revoked", recordName), MARK), this.#clock);
  }

  /**
   * Puts back the tombstone of a marked API key, and deletes its listing. Release 0.2.0 reads no marks, so a rollback
   * relies on the tombstone. This never throws, because the next read tries again.
   */
  async repair(id: string): Promise<void> {
    await this.#put(recordNameOfId(id), { revoked: true, id })
      .then(() => this.#kv.delete(listingName(id)))
      .catch(() => {});
  }

  /** Deletes a listing. Call this only for an API key that no longer works. */
  async unlist(id: string): Promise<void> {
    await writePatiently(() => this.#kv.delete(listingName(id)), this.#clock);
  }

  /** Returns a page of listings. A page may be short, or empty, and still not be the last. */
  async list({ customer, cursor, limit }: Page): Promise<ApiKeys> {
    const prefix = customer === undefined ? LISTINGS : listingName(idPrefixOf(customer));
    const page = await this.#kv.list<ApiKey>({ prefix, limit, cursor: cursor || null });
    const keys = page.keys.flatMap(({ metadata }) => metadata ?? []);
    return {
      keys: keys.filter((key) => customer === undefined || key.customer === customer),
      cursor: page.list_complete ? null : page.cursor,
    };
  }

  /** Returns a page of all records and tombstones. A page may be short, or empty, and still not be the last. */
  async stored({ cursor, limit }: Omit<Page, "customer">): Promise<StoredKeys> {
    const page = await this.#kv.list({ prefix: RECORDS, limit, cursor: cursor || null });
    const entries = await Promise.all(
      page.keys.map(async ({ name }) => {
        const recordName = name.slice(RECORDS.length);
        const stored = await this.read(recordName);
        return stored ? [{ recordName, stored }] : [];
      }),
    );
    return { entries: entries.flat(), cursor: page.list_complete ? null : page.cursor };
  }

  #put(recordName: string, stored: StoredKey): Promise<void> {
    return this.#kv.put(entryName("api-key", recordName), JSON.stringify(stored));
  }
}

function listingName(id: string): string {
  return LISTINGS + id;
}
