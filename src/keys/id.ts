/**
 * A key's id is `key_`, a group that follows from its customer, and a slot that follows from its secret. So an id
 * alone names both of the key's entries in KV, whichever of them is there. A stored format.
 */
import { sha256Of } from "../config/key-part.ts";

const GROUP_LENGTH = 8;
const SLOT_LENGTH = 20;

export const KEY_ID = /^key_[0-9a-f]{28}$/;

export function idOf(customer: string, sha256: string): string {
  return idPrefixOf(customer) + slotOfDigest(sha256);
}

/** How the ids of a customer's keys begin. Two customers can share it. */
export function idPrefixOf(customer: string): string {
  return `key_${sha256Of(customer).slice(0, GROUP_LENGTH)}`;
}

export function slotOfDigest(sha256: string): string {
  return sha256.slice(0, SLOT_LENGTH);
}

export function slotOfId(id: string): string {
  return id.slice(-SLOT_LENGTH);
}
