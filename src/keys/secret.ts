/**
 * Creates and recognizes the secrets of API keys. A secret is a prefix, an underscore, 160 random bits and a checksum
 * of all three. This is a stored format.
 */
import { bytesToHex, randomBytes } from "@noble/hashes/utils.js";
import { sha256Of } from "../config/key-part.ts";

const RANDOM_BYTES = 20;
const CHECKSUM_LENGTH = 8;
// Any prefix matches, so that changing `api_keys.prefix` does not invalidate API keys that are already issued.
const SECRET = /^\w{1,24}_[0-9a-f]{48}$/;
const SECRETS_WITHIN = /\b\w{1,24}_[0-9a-f]{48}/g;

export const MAX_SECRET_LENGTH = 1024;

export const HINT_LENGTH = 4;
/** A hint makes a secret easier to guess from its digest, so a shorter secret gets none. */
const MIN_HINTED_LENGTH = 20;

/** Returns the end of a secret, by which people can tell API keys apart. Returns undefined for a short secret. */
export function hintOf(secret: string): string | undefined {
  return secret.length < MIN_HINTED_LENGTH ? undefined : secret.slice(-HINT_LENGTH);
}

export function mintSecret(prefix: string): string {
  const body = `${prefix}_${bytesToHex(randomBytes(RANDOM_BYTES))}`;
  return body + checksumOf(body);
}

/** True if the text has the shape of a secret that Weir minted. The checksum is not verified. */
export function looksMinted(text: string): boolean {
  return SECRET.test(text);
}

export function hasChecksum(text: string): boolean {
  return looksMinted(text) && text.endsWith(checksumOf(text.slice(0, -CHECKSUM_LENGTH)));
}

/** True if one of Weir's secrets was pasted into the text. */
export function holdsSecret(text: string): boolean {
  return text.match(SECRETS_WITHIN)?.some(hasChecksum) ?? false;
}

function checksumOf(body: string): string {
  return sha256Of(body).slice(0, CHECKSUM_LENGTH);
}
