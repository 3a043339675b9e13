import type { ApiKey, ApiKeys, FoundKey, IssuedKey, Revocation, UpdatedKey } from "../../answers.ts";
import { isOfApiKey } from "../../config/api-keys.ts";
import { sha256Of } from "../../config/key-part.ts";
import type { Config } from "../../config/model.ts";
import { quote } from "../../config/problems.ts";
import { didYouMean } from "../../config/validation.ts";
import { HttpError } from "../../http/problem.ts";
import { hasExpired } from "../../keys/authenticate.ts";
import {
  fitsListing,
  isKeyedByHolder,
  keyUpdateSchema,
  newKeySchema,
  TOO_LARGE_TO_LIST,
} from "../../keys/fields.ts";
import { idOf, type KeyReference, recordNameOf, recordNameOfDigest } from "../../keys/id.ts";
import type { Keyring } from "../../keys/keyring.ts";
import { hintOf, mintSecret } from "../../keys/secret.ts";
import { type KeyRecord, listingOf, type StoredKey } from "../../keys/store.ts";
import { holderField } from "../../policy/request-values.ts";
import { identify } from "../../policy/unique-key.ts";
import { parse, reject } from "../input.ts";
import { kvFailed, listingFailed } from "../outage.ts";
import type { Entries } from "./entries.ts";
import { keyPageSchema, keyReferenceSchema } from "./schema.ts";

const PAGE = 100;

function refuseRevoked(): never {
  throw new HttpError(409, "This API key was revoked.", "revoked");
}

function referenceIn(input: unknown): KeyReference {
  const { id, secret } = parse(keyReferenceSchema, input);
  if (id && secret) reject(["id"], "cannot be given together with secret");
  return id ? { id } : secret ? { secret } : reject(["id"], "is required, or secret");
}

/** Issues, lists, updates and revokes API keys. */
export class Keys {
  readonly #config: Config;
  readonly #maybeKeyring: Keyring | undefined;
  readonly #entries: Entries;

  constructor(config: Config, keyring: Keyring | undefined, entries: Entries) {
    this.#config = config;
    this.#maybeKeyring = keyring;
    this.#entries = entries;
  }

  async create(input: unknown): Promise<IssuedKey> {
    const { customer, name = null, tags = {}, expires = null, ...given } = parse(newKeySchema, input);
    const keyring = this.#keyring;
    this.#requireSpelling(Object.keys(tags));
    const secret = given.sha256 ? undefined : mintSecret(this.#config.apiKeys.prefix);
    const sha256 = given.sha256 ?? sha256Of(secret as string);
    if (secret && given.hint) reject(["hint"], "can be given only together with sha256");
    if (secret && hasExpired(expires, Date.now())) reject(["expires"], "is in the past");
    const id = idOf(customer, sha256);
    const before = secret ? undefined : await this.#importedBefore(id, sha256);
    const hint = secret ? hintOf(secret) : (given.hint ?? before?.hint);
    const created = before?.created ?? new Date().toISOString();
    const written = { id, customer, name, tags, created, expires, imported: !secret, hint, sha256 };
    // An old CSV file must not undo an update, such as the expiry that gave this API key a last week.
    const updated = before?.updates ? before : undefined;
    const record: KeyRecord = updated ?? written;
    const key = listingOf(record);

    // The class comes first, so that a key never works under the wrong one.
    const keptClass = given.class === undefined ? undefined : await this.#assign(key, given.class, !secret);
    if (!updated && !(await keyring.add(record).catch(kvFailed))) refuseRevoked();
    const assigned = keptClass === undefined ? given.class : undefined;
    return { ...key, secret, class: assigned, keptClass, keptUpdate: updated && true };
  }

  async update(input: unknown): Promise<UpdatedKey> {
    const { id, ...changes } = parse(keyUpdateSchema, input);
    if (Object.values(changes).every((value) => value === undefined))
      reject([], "must have at least one of name, tags and expires");
    this.#requireSpelling(Object.keys(changes.tags ?? {}));
    const before = await this.#stored({ id });
    if (!before)
      throw new HttpError(404, "No API key has this id. A new API key can take a minute to be found.");
    if (before.revoked) refuseRevoked();
    const { name = before.name, tags = before.tags, expires = before.expires } = changes;
    const record = { ...before, name, tags, expires, updates: (before.updates ?? 0) + 1 };
    if (!fitsListing(record)) reject(["tags"], TOO_LARGE_TO_LIST);
    const keyring = this.#keyring;
    if (!(await keyring.rewrite(record).catch(kvFailed))) refuseRevoked();
    return { ...listingOf(record), elsewhereWithinMs: keyring.spreadMs };
  }

  async find(input: unknown): Promise<FoundKey> {
    const stored = await this.#stored(referenceIn(input));
    return { key: stored && !stored.revoked ? listingOf(stored) : null, revoked: stored?.revoked === true };
  }

  async list(input: unknown): Promise<ApiKeys> {
    const { customer, cursor, limit = PAGE } = parse(keyPageSchema, input);
    return (
      this.#maybeKeyring?.list({ customer, cursor, limit }).catch(listingFailed(cursor)) ?? {
        keys: [],
        cursor: null,
      }
    );
  }

  async revoke(input: unknown): Promise<Revocation> {
    const key = referenceIn(input);
    const keyring = this.#keyring;
    return { revoked: await keyring.revoke(key).catch(kvFailed), elsewhereWithinMs: keyring.spreadMs };
  }

  get #keyring(): Keyring {
    if (this.#maybeKeyring) return this.#maybeKeyring;
    throw new HttpError(409, "API keys need a KV binding named CLASSES.");
  }

  /** Returns the record or tombstone of an API key. A record under the same name may be another API key's. */
  async #stored(key: KeyReference): Promise<StoredKey | undefined> {
    const stored = await this.#keyring.recordAt(recordNameOf(key)).catch(kvFailed);
    if (!stored || stored.revoked) return stored;
    const isSame = "id" in key ? stored.id === key.id : stored.sha256 === sha256Of(key.secret);
    return isSame ? stored : undefined;
  }

  /** Under `when_missing`, a tag in other letter case would take its key out of a limit unnoticed. */
  #requireSpelling(tags: readonly string[]): void {
    const parts = [...this.#config.policies.values()].flatMap(({ keyParts }) => keyParts.filter(isOfApiKey));
    for (const tag of tags) {
      const alike = parts
        .map(({ field }) => field)
        .filter((field) => field.toLowerCase() === tag.toLowerCase());
      if (alike[0] && !alike.includes(tag))
        reject(["tags", tag], `must be spelled ${quote(alike[0])}, as in the config`);
    }
  }

  /** Returns the record of an earlier import. A second import cannot undo a revocation or change the customer. */
  async #importedBefore(id: string, sha256: string): Promise<KeyRecord | undefined> {
    const before = await this.#keyring.recordAt(recordNameOfDigest(sha256)).catch(kvFailed);
    if (before?.revoked) refuseRevoked();
    if (!before || before.id === id) return before;
    throw new HttpError(
      409,
      `This API key belongs to another customer, with the id ${before.id}. Issue a new API key to this customer instead.`,
    );
  }

  /**
   * Assigns the class under each policy that has it, and that counts by the customer or by the API key. An import
   * replaces no assignment, because its file may be older. Returns the class that it kept for that reason, if any.
   */
  async #assign(key: ApiKey, name: string, isImport: boolean): Promise<string | undefined> {
    const policies = [...this.#config.policies.values()].filter(({ keyParts }) =>
      isKeyedByHolder(
        keyParts.map((part) => part.name),
        key.tags,
      ),
    );
    const byKey = new Map(
      policies
        .filter(({ classes }) => classes.has(name))
        .map((policy) => [identify(policy, ({ field }) => [holderField(key, field) ?? ""]).key, policy]),
    );
    if (byKey.size === 0) {
      const hint = didYouMean(
        name,
        policies.flatMap(({ classes }) => [...classes.keys()]),
      );
      reject(["class"], `${quote(name)} is not a class of a policy that counts by $api_key.customer${hint}`);
    }
    let kept: string | undefined;
    for (const [uniqueKey, policy] of byKey) {
      const assigned = isImport ? await this.#entries.assignedClass(uniqueKey) : undefined;
      if (assigned === undefined) await this.#entries.assignClass(policy, uniqueKey, name);
      else if (assigned !== name) kept = assigned;
    }
    return kept;
  }
}
