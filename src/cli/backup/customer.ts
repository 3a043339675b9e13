/** Picks one customer's records out of a backup. */
import type { BackupRecord } from "../../backup/format.ts";
import { CUSTOMER_PART, customerIn, valueIn } from "../../config/api-keys.ts";
import { digestSpelling, keyPart, spell } from "../../config/key-part.ts";
import { idPrefixOf } from "../../keys/id.ts";

export class CustomerRecords {
  readonly #customer: string;
  readonly #idPrefix: string;
  /** The key part that names the customer, where a key holds only the digest of that name. */
  readonly #digestedPart: string;
  /** The ids of the customer's API keys, and the digests of its keys, by which long KV entries are named. */
  readonly #names = new Set<string>();

  constructor(customer: string) {
    this.#customer = customer;
    this.#idPrefix = idPrefixOf(customer);
    this.#digestedPart = `${CUSTOMER_PART}:${spell(keyPart(CUSTOMER_PART, 1, true, 0), [customer])}`;
  }

  /** Show it every record of the file before asking `has`. Returns true if the record is plainly the customer's. */
  learn(record: BackupRecord): boolean {
    if (!this.has(record)) return false;
    if (record.type === "key") this.#names.add(digestSpelling(record.key));
    if ("id" in record && record.id) this.#names.add(record.id);
    return true;
  }

  has(record: BackupRecord): boolean {
    if (record.type === "api_key") return record.customer === this.#customer;
    // A revocation holds no customer, but its id begins with a digest of one.
    if (record.type === "revoked_api_key") return record.id?.startsWith(this.#idPrefix) ?? false;
    const { key } = record;
    return (
      customerIn(key) === this.#customer ||
      key.split(";").includes(this.#digestedPart) ||
      this.#names.has(valueIn(key, "$api_key.id") ?? key)
    );
  }
}
