import { joinKey, type KeyPart, spell } from "../config/key-part.ts";
import type { Policy } from "../config/model.ts";

/** A fault of the caller's. It is found before anything is charged. */
export class InputError extends Error {
  override readonly name = "InputError";
}

/** A request's values for a key part. None if the part is absent. */
export type Values = (part: KeyPart) => readonly string[];

export interface Identity {
  readonly key: string;
  /** A part is absent, and the policy lets such requests pass uncounted. */
  readonly skipped: boolean;
}

export function identify(policy: Policy, valuesOf: Values): Identity {
  const { keyParts, ipPart, whenMissing } = policy;
  const spellings = keyParts.map((part) => spell(part, valuesOf(part)));
  const missing = keyParts[spellings.indexOf("")];
  if (missing && whenMissing === "reject") throw new InputError(`${missing.name} is required`);
  if (missing && whenMissing === "ip")
    return { key: joinKey([ipPart], [spell(ipPart, valuesOf(ipPart))]), skipped: false };
  return { key: joinKey(keyParts, spellings), skipped: missing !== undefined && whenMissing === "pass" };
}
