/** The keys that have history, as entries in KV. Their names, values and metadata are a stored format. */
import { digestSpelling, exceedsBytes } from "../config/key-part.ts";
import type { OwnerAddress } from "../owner/outbox-sender.ts";
import { MAX_BULK_READ, MAX_KV_KEY_BYTES } from "../policy/kv.ts";

const PREFIX = "usage:";
const DIGESTED = /^usage:[^:]+:sha256=[\da-f]{32}$/;

export type Indexed = Pick<OwnerAddress, "policy" | "key">;
type Placement = Pick<OwnerAddress, "jurisdiction">;

export interface Listing {
  readonly policy?: string | undefined;
  /** Of the key. It needs `policy`. */
  readonly prefix?: string | undefined;
  readonly cursor?: string | undefined;
  /** At most 1,000. */
  readonly limit: number;
}

export interface IndexPage {
  readonly addresses: readonly OwnerAddress[];
  /** Absent on the last. */
  readonly cursor?: string;
}

/** An entry is enough to reach its owner, even when the policy has left the config. */
export class KeyIndex {
  readonly #kv: KVNamespace;

  constructor(kv: KVNamespace) {
    this.#kv = kv;
  }

  /** The value is the key, since a name has room only for the digest of a long one. */
  enter({ jurisdiction, ...indexed }: OwnerAddress): Promise<void> {
    return this.#kv.put(entryName(indexed), indexed.key, jurisdiction && { metadata: { jurisdiction } });
  }

  async find(indexed: Indexed): Promise<OwnerAddress | undefined> {
    const { value, metadata } = await this.#kv.getWithMetadata<Placement>(entryName(indexed));
    return value === null ? undefined : { ...indexed, ...metadata };
  }

  remove(indexed: Indexed): Promise<void> {
    return this.#kv.delete(entryName(indexed));
  }

  /** One page, in one call and another for every 100 long keys. It may be empty and not be the last. */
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
