/** The admin route that reads everything for a backup, a page at a time. */
import { BACKUP_VERSION, type BackupRecord } from "../../backup/format.ts";
import { recordsOfKey } from "../../backup/key-records.ts";
import { type BackupPage, backupSchema } from "../../backup/pages.ts";
import { digest } from "../../config/key-part.ts";
import { HttpError } from "../../http/problem.ts";
import { KeyStore, type StoredKey } from "../../keys/store.ts";
import type { LedgerAdmin } from "../../limiter/ledger-admin.ts";
import type { OwnerAddress } from "../../owner/outbox-sender.ts";
import { type EntryKind, entryName, MAX_BULK_READ } from "../../policy/kv.ts";
import { type Caller, systemClock } from "../../runtime.ts";
import { KEYS_PER_PAGE, READS_AT_ONCE } from "../../usage/export.ts";
import { KeyIndex } from "../../usage/key-index.ts";
import { parse, reject } from "../input.ts";
import { kvFailed, listingFailed, ownerFailed } from "../outage.ts";

/** Classes come before API keys, so that a restored API key does not begin to work under the wrong one. */
const SECTIONS = ["class", "multiplier", "key", "api_key"] as const;
/** A page of keys ends early once it has this much text, so that long histories cannot fill the isolate's memory. */
const FULL_PAGE_CHARS = 2 ** 20;
/** The section, the last key that was read if a page ended early, and KV's own cursor. */
const CURSOR = /^([a-z_]+)\.([0-9a-f]{32})?\.(.*)$/;

interface Place {
  readonly after?: string | undefined;
  readonly cursor?: string | undefined;
}

interface SectionPage {
  readonly records: BackupRecord[];
  /** Absent at the end of the section. */
  readonly next: Place | undefined;
}

export class Backup {
  readonly #ledgers: LedgerAdmin;
  readonly #kv: KVNamespace | undefined;

  constructor(ledgers: LedgerAdmin, kv: KVNamespace | undefined) {
    this.#ledgers = ledgers;
    this.#kv = kv;
  }

  async page(input: unknown, caller: Caller): Promise<BackupPage> {
    const given = parse(backupSchema, input).cursor || `${SECTIONS[0]}..`;
    const [, name, after, written] = CURSOR.exec(given) ?? [];
    const section =
      SECTIONS.find((each) => each === name) ?? reject(["cursor"], "is not from an earlier page");
    const kv = this.#kv ?? lacksKv();
    const cursor = written || undefined;
    const { records, next } =
      section === "key"
        ? await this.#keys(kv, { after, cursor }, caller)
        : await (section === "api_key" ? apiKeys(kv, cursor) : entries(kv, section, cursor));
    const nextSection = next ? section : SECTIONS[SECTIONS.indexOf(section) + 1];
    return {
      version: BACKUP_VERSION,
      records,
      cursor: nextSection ? `${nextSection}.${next?.after ?? ""}.${next?.cursor ?? ""}` : null,
    };
  }

  async #keys(kv: KVNamespace, { after, cursor }: Place, caller: Caller): Promise<SectionPage> {
    const listed = await new KeyIndex(kv).list({ cursor, limit: KEYS_PER_PAGE }).catch(listingFailed(cursor));
    // If the last key has left the index, the page begins again. A key may then appear twice, but none is missed.
    const unread = listed.addresses.slice(listed.addresses.findIndex((each) => markOf(each) === after) + 1);
    const read = async (address: OwnerAddress): Promise<BackupRecord[]> => {
      const books = await this.#ledgers
        .performAt(address, { kind: "books" }, caller)
        .catch(ownerFailed(address));
      return books ? recordsOfKey(address, books) : [];
    };
    const records: BackupRecord[] = [];
    let chars = 0;
    while (unread.length > 0) {
      const group = unread.splice(0, READS_AT_ONCE);
      const found = (await Promise.all(group.map(read))).flat();
      records.push(...found);
      chars += JSON.stringify(found).length;
      if (chars >= FULL_PAGE_CHARS && unread.length > 0)
        return { records, next: { cursor, after: markOf(group.at(-1) as OwnerAddress) } };
    }
    return { records, next: listed.cursor ? { cursor: listed.cursor } : undefined };
  }
}

export function lacksKv(): never {
  throw new HttpError(409, "Backups need a KV binding named CLASSES.");
}

/** Names a key in a cursor, which is part of a URL. */
function markOf({ policy, key }: OwnerAddress): string {
  return digest(`${policy}\n${key}`);
}

/** An entry's name holds only the digest of a long key. That digest is saved as the key, and gives the same name again. */
async function entries(kv: KVNamespace, type: EntryKind, cursor: string | undefined): Promise<SectionPage> {
  const prefix = entryName(type, "");
  const page = await kv
    .list({ prefix, limit: MAX_BULK_READ, cursor: cursor ?? null })
    .catch(listingFailed(cursor));
  const names = page.keys.map(({ name }) => name);
  const values = names.length > 0 ? await kv.get(names).catch(kvFailed) : undefined;
  const records = page.keys.flatMap(({ name, expiration }) => {
    const value = values?.get(name);
    const expiresAtMs = expiration ? expiration * 1000 : undefined;
    return typeof value === "string" ? [{ type, key: name.slice(prefix.length), value, expiresAtMs }] : [];
  });
  return { records, next: page.list_complete ? undefined : { cursor: page.cursor } };
}

async function apiKeys(kv: KVNamespace, cursor: string | undefined): Promise<SectionPage> {
  const store = new KeyStore(kv, systemClock);
  const page = await store.stored({ cursor, limit: MAX_BULK_READ }).catch(listingFailed(cursor));
  return {
    records: page.entries.map(({ recordName, stored }) => recordOfApiKey(recordName, stored)),
    next: page.cursor ? { cursor: page.cursor } : undefined,
  };
}

function recordOfApiKey(recordName: string, stored: StoredKey): BackupRecord {
  if (stored.revoked) return { type: "revoked_api_key", sha256Prefix: recordName, id: stored.id };
  const { id, sha256, customer, name, tags, created, expires, imported, hint, updates } = stored;
  return { type: "api_key", id, sha256, customer, name, tags, created, expires, imported, hint, updates };
}
