/**
 * An index in KV of the keys that have history, terms or a block, so that an export or a backup can list them. The
 * names, values and metadata of its KV entries are a stored format.
 */
import { digestSpelling, exceedsBytes } from "../config/key-part.ts";
import type { OwnerAddress } from "../owner/outbox-sender.ts";
import { MAX_BULK_READ, MAX_KV_KEY_BYTES } from "../policy/kv.ts";

const PREFIX = "usage:";
const DIGESTED = /^usage:[^:]+:sha256=[\da-f]{32}$/;

export type Indexed = Pick<OwnerAddress, "policy" | "key">;
type Placement = Pick<OwnerAddress, "jurisdiction">;

export interface Listing {
  readonly policy?: string | undefined;
  /** Lists only the keys that begin with this. It is ignored without `policy`. */
  readonly prefix?: string | undefined;
  readonly cursor?: string | undefined;
  /** At most 1,000. */
  readonly limit: number;
}

export interface IndexPage {
  readonly addresses: readonly OwnerAddress[];
  /** Absent on the last page. */
  readonly cursor?: string;
}

/** Each entry holds enough to reach the key's Durable Object, even after its policy is removed from the config. */
export class KeyIndex {
  readonly #kv: KVNamespace;

  constructor(kv: KVNamespace) {
    this.#kv = kv;
  }

  /** Adds a key. The entry's value is the key, because the entry's name holds only a digest of a long key. */
  enter({ jurisdiction, ...indexed }: OwnerAddress): Promise<void> {
    const options = jurisdiction ? { metadata: { jurisdiction } } : undefined;
    return this.#kv.put(entryName(indexed), indexed.key, options);
  }

  /** Adds a key whose entry has been lost. It reads first, because KV allows far fewer writes than reads. */
  async enterIfMissing(address: OwnerAddress): Promise<void> {
    if (!(await this.find(address))) await this.enter(address);
  }

  /** Removes a key's entry, unless the entry points to a Durable Object in another jurisdiction. */
  async leave(address: OwnerAddress): Promise<void> {
    const { policy, key, jurisdiction } = address;
    const entry = await this.find({ policy, key });
    if (!entry || entry.jurisdiction === jurisdiction) await this.remove(address);
  }

  async find(indexed: Indexed): Promise<OwnerAddress | undefined> {
    const { value, metadata } = await this.#kv.getWithMetadata<Placement>(entryName(indexed));
    return value === null ? undefined : { ...indexed, ...metadata };
  }

  remove(indexed: Indexed): Promise<void> {
    return this.#kv.delete(entryName(indexed));
  }

  /** Lists one page. That takes one KV call, plus one for every 100 long keys. An empty page need not be the last. */
  async list({ policy, prefix = "", cursor, limit }: Listing): Promise<IndexPage> {
    const start = policy === undefined ? PREFIX : `${PREFIX}${policy}:${prefix}`;
    const page = await this.#kv.list<Placement>({ prefix: start, limit, cursor: cursor ?? null });
    const digested = page.keys.map(({ name }) => name).filter((name) => DIGESTED.test(name));
    const keys = new Map<string, string | null>();
    for (let at = 0; at < digested.length; at += MAX_BULK_READ)
      for (const [name, key] of await this.#kv.get(digested.slice(at, at + MAX_BULK_READ)))
        keys.set(name, key);
    const addresses = page.keys.map(({ name, metadata }): OwnerAddress => {
      const colon = name.indexOf(":", PREFIX.length);
      return {
        policy: name.slice(PREFIX.length, colon),
        key: keys.get(name) ?? name.slice(colon + 1),
        ...metadata,
      };
    });
    return page.list_complete ? { addresses } : { addresses, cursor: page.cursor };
  }
}

function entryName({ policy, key }: Indexed): string {
  const name = `${PREFIX}${policy}:${key}`;
  return exceedsBytes(name, MAX_KV_KEY_BYTES) ? `${PREFIX}${policy}:${digestSpelling(key)}` : name;
}
