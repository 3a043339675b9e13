/** Builds the key that a policy counts by, from a request's values or from text that a person typed. */
import {
  canonicalName,
  joinKey,
  type KeyPart,
  spell,
  spellWritten,
  splitKey,
  valuesIn,
} from "../config/key-part.ts";
import type { Policy } from "../config/model.ts";
import { waive } from "./shadow.ts";

/** A mistake in the caller's input. It is found before anything is charged. */
export class InputError extends Error {
  override readonly name = "InputError";
  readonly code: "invalid_request" | "missing_key" = "invalid_request";
}

/** Returns a request's values for a key part. The list is empty if the part is absent. */
type Values = (part: KeyPart) => readonly string[];

/** A key part is absent under `when_missing: reject`. */
export class MissingKey extends InputError {
  override readonly code = "missing_key";
  readonly parts: readonly KeyPart[];

  constructor(parts: readonly KeyPart[]) {
    super(`${parts[0]?.name} is required`);
    this.parts = parts;
  }
}

export interface Identity {
  readonly key: string;
  readonly missing: readonly KeyPart[];
  /** A part is absent, and the policy lets such requests pass uncounted. */
  readonly skipped: boolean;
}

/**
 * Builds a request's key. Throws an InputError, or whatever `valuesOf` throws. In shadow mode the request is marked
 * as skipped instead.
 */
export function identify(policy: Policy, valuesOf: Values): Identity {
  const { keyParts, ipPart, whenMissing, topLevel } = policy;
  let spellings = keyParts.map(() => "");
  const missing = (): KeyPart[] => keyParts.filter((_part, index) => spellings[index] === "");
  try {
    spellings = keyParts.map((part) => spell(part, valuesOf(part)));
    const fallback = spellings.includes("") ? whenMissing : undefined;
    if (fallback === "reject") throw new MissingKey(missing());
    const key =
      fallback === "ip" ? joinKey([ipPart], [spell(ipPart, valuesOf(ipPart))]) : joinKey(keyParts, spellings);
    return { key, missing: missing(), skipped: fallback === "pass" };
  } catch (error) {
    return waive(topLevel, error, { key: joinKey(keyParts, spellings), missing: missing(), skipped: true });
  }
}

/** How a policy makes its keys. */
export type Keying = Pick<Policy, "name" | "keyParts" | "ipPart" | "whenMissing">;

/**
 * Converts a key that a person typed into the key that matching requests get. The text may have names in any case and
 * order, spaces around values, and unhashed secrets. Returns undefined if it does not give the policy's parts.
 */
export function keyAsWritten({ keyParts, ipPart, whenMissing }: Keying, text: string): string | undefined {
  for (const parts of whenMissing === "ip" ? [keyParts, [ipPart]] : [keyParts]) {
    const written = writtenValues(parts, text);
    const spellings = parts.map((part) => spellAsWritten(part, written.get(part) ?? ""));
    if (written.size > 0 && parts.every((part, index) => written.get(part) === "" || spellings[index]))
      return joinKey(parts, spellings);
  }
  return undefined;
}

/**
 * As `keyAsWritten`, for a key that will be stored or shown. Text that does not give the policy's parts is used
 * unchanged. Throws an InputError if the result would expose a value that one of `policies` keeps secret.
 */
export function keyToStore(policy: Keying, policies: readonly Keying[], text: string): string {
  // A class applies under every policy, so the text may be another policy's longer key that merely begins with this
  // policy's parts. Such a key is left as it is.
  const fitsLongerKey = policies.some(
    ({ keyParts }) => keyParts.length > policy.keyParts.length && splitKey(keyParts, text),
  );
  const spelled = fitsLongerKey ? undefined : keyAsWritten(policy, text);
  const own = spelled === undefined ? [] : policy.keyParts.map(({ name }) => name);
  const exposed = rawNames(spelled ?? text).filter((name) => !own.includes(name));
  const isExposed = ({ name, secret }: KeyPart): boolean =>
    secret && (exposed.includes(name) || (name === "$bearer" && exposed.includes("authorization")));
  const policyWithSecret = [policy, ...policies].find(({ keyParts }) => keyParts.some(isExposed));
  if (!policyWithSecret) return spelled ?? text;
  const form = policyWithSecret.keyParts.map(({ name }) => `${name}:VALUE`).join(";");
  throw new InputError(
    `key: holds a raw secret, so it must be ${form} under the policy ${policyWithSecret.name}`,
  );
}

/** Returns the names of those parts of a key whose values are not hashed. */
function rawNames(key: string): string[] {
  return key.split(/;|%3B/).flatMap((piece) => {
    const [, name] = /^([^:=]+)[:=]\s*(?!sha256=)\S/.exec(piece) ?? [];
    return name ? canonicalName(name.trim()) : [];
  });
}

/**
 * Splits typed text into a value for each part. The result is empty unless the text begins with a part's name. A `;`
 * that is not followed by a part's name belongs to the value before it.
 */
function writtenValues(parts: readonly KeyPart[], text: string): Map<KeyPart, string> {
  const values = new Map<KeyPart, string>();
  let last: KeyPart | undefined;
  for (const piece of text.split(";")) {
    const [name = "", ...value] = piece.split(":");
    const part =
      value.length > 0 ? parts.find((each) => each.name === canonicalName(name.trim())) : undefined;
    last = part ?? last;
    if (!last) break;
    values.set(last, part ? value.join(":") : `${values.get(last)};${piece}`);
  }
  return new Map([...values].map(([part, value]) => [part, value.trim()]));
}

/**
 * Normalizes one typed value. A secret, or text that contains ", ", is taken literally. Weir never shows a secret
 * escaped or a list with spaces, so neither can have been copied from a key that it showed.
 */
function spellAsWritten(part: KeyPart, value: string): string {
  return spellWritten(part, part.secret || value.includes(", ") ? [value] : valuesIn(value));
}
