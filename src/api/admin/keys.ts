import type { ApiKey, ApiKeys, IssuedKey, Revocation } from "../../answers.ts";
import { isOfApiKey } from "../../config/api-keys.ts";
import { sha256Of } from "../../config/key-part.ts";
import type { Config } from "../../config/model.ts";
import { quote } from "../../config/problems.ts";
import { didYouMean } from "../../config/validation.ts";
import { HttpError } from "../../http/problem.ts";
import { hasExpired } from "../../keys/authenticate.ts";
import { isKeyedByHolder, newKeySchema } from "../../keys/fields.ts";
import { idOf, recordNameOfDigest } from "../../keys/id.ts";
import type { Keyring } from "../../keys/keyring.ts";
import { mintSecret } from "../../keys/secret.ts";
import { holderField } from "../../policy/request-values.ts";
import { identify } from "../../policy/unique-key.ts";
import { parse, reject } from "../input.ts";
import { kvFailed, listingFailed } from "../outage.ts";
import type { Entries } from "./entries.ts";
import { keyPageSchema, revokeSchema } from "./schema.ts";

const PAGE = 100;

function refuseRevoked(): never {
  throw new HttpError(409, "This API key was revoked.", "revoked");
}

/** Issues, lists and revokes API keys. */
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
    const created = new Date().toISOString();
    const key: ApiKey = {
      id: idOf(customer, sha256),
      customer,
      name,
      tags,
      created,
      expires,
      imported: !secret,
    };
    if (secret && hasExpired(expires, Date.now())) reject(["expires"], "is in the past");
    if (!secret) key.created = (await this.#importedBefore(key, sha256)) ?? created;

    // The class comes first, so that a key never works under the wrong one.
    if (given.class !== undefined) await this.#assign(key, given.class);
    if (!(await keyring.add({ ...key, sha256 }).catch(kvFailed))) refuseRevoked();
    return { ...key, secret, class: given.class };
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
    const { id, secret } = parse(revokeSchema, input);
    if (id && secret) reject(["id"], "cannot be given together with secret");
    const key = id ? { id } : secret ? { secret } : reject(["id"], "is required, or secret");
    const keyring = this.#keyring;
    return { revoked: await keyring.revoke(key).catch(kvFailed), elsewhereWithinMs: keyring.spreadMs };
  }

  get #keyring(): Keyring {
    if (this.#maybeKeyring) return this.#maybeKeyring;
    throw new HttpError(409, "API keys need a KV binding named CLASSES.");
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

  /**
   * Returns when the API key was imported before, if it was. A second import cannot undo a revocation or change the
   * customer.
   */
  async #importedBefore({ id }: ApiKey, sha256: string): Promise<string | undefined> {
    const before = await this.#keyring.recordAt(recordNameOfDigest(sha256)).catch(kvFailed);
    if (before?.revoked) refuseRevoked();
    if (!before) return undefined;
    if (before.id === id) return before.created;
    throw new HttpError(
      409,
      `This API key belongs to another customer, with the id ${before.id}. Issue a new API key to this customer instead.`,
    );
  }

  /** Assigns the class under each policy that has it, and that counts by the customer or by the API key. */
  async #assign(key: ApiKey, name: string): Promise<void> {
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
    for (const [uniqueKey, policy] of byKey) await this.#entries.assignClass(policy, uniqueKey, name);
  }
}
