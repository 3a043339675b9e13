/**
 * Builds and takes apart the ids of API keys. This is a stored format.
 *
 * An id is `key_`, 8 hex digits of the customer's digest, and 20 hex digits of the secret's digest. The last 20
 * digits name the API key's record in KV. So an id alone finds both the record and the listing, even if one is
 * missing.
 */
import { sha256Of } from "../config/key-part.ts";

const CUSTOMER_HASH_LENGTH = 8;
const RECORD_NAME_LENGTH = 20;

export const KEY_ID = /^key_[0-9a-f]{28}$/;

export function idOf(customer: string, sha256: string): string {
  return idPrefixOf(customer) + recordNameOfDigest(sha256);
}

/** Returns the prefix of the ids of a customer's API keys. Two customers can have the same prefix. */
export function idPrefixOf(customer: string): string {
  return `key_${sha256Of(customer).slice(0, CUSTOMER_HASH_LENGTH)}`;
}

/** Returns the name of an API key's record, from the digest of its secret. */
export function recordNameOfDigest(sha256: string): string {
  return sha256.slice(0, RECORD_NAME_LENGTH);
}

/** Returns the name of an API key's record, from its id. */
export function recordNameOfId(id: string): string {
  return id.slice(-RECORD_NAME_LENGTH);
}

/** Names an API key by its id or by its secret. */
export type KeyReference = { readonly id: string } | { readonly secret: string };

export function recordNameOf(key: KeyReference): string {
  return "id" in key ? recordNameOfId(key.id) : recordNameOfDigest(sha256Of(key.secret));
}
