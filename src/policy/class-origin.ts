/** Finds where the class of a policy with `class_from` comes from, for one request or one key. */
import { valueIn } from "../config/api-keys.ts";
import { joinKey, type KeyPart, spellWritten, splitKey, valuesIn } from "../config/key-part.ts";
import type { Policy } from "../config/model.ts";
import { type Choice, classFor, overrideFor } from "./precedence.ts";
import { waive } from "./shadow.ts";
import { identify } from "./unique-key.ts";

/** A key under a policy. Without a `classOrigin`, nothing is known of the request but the key. */
export interface Classed {
  readonly policy: Policy;
  readonly key: string;
  readonly skipped?: boolean;
  readonly classOrigin?: ClassOrigin | undefined;
}

/** Either the request's key under the policy that gives the class, or the name of the class, if it has one. */
export type ClassOrigin =
  | { readonly source: Classed; readonly name?: undefined }
  | { readonly source?: undefined; readonly name: string | undefined };

/** Undefined for a policy without `class_from`. Throws whatever `valuesOf` throws, except in shadow mode. */
export function originInRequest(
  { classFrom, topLevel }: Policy,
  valuesOf: (part: KeyPart) => readonly string[],
): ClassOrigin | undefined {
  if (!classFrom) return undefined;
  try {
    const { policy, part } = classFrom;
    if (part) return { name: valuesOf(part).join(",") || undefined };
    return { source: keyUnder(policy, valuesOf) };
  } catch (error) {
    return waive(topLevel, error, { name: undefined });
  }
}

/** A request's key under a policy that another one only consults. A part that it lacks is no reason to reject the request. */
export function keyUnder(policy: Policy, valuesOf: (part: KeyPart) => readonly string[]): Classed {
  const lenient: Policy = policy.whenMissing === "reject" ? { ...policy, whenMissing: "pass" } : policy;
  const { key, skipped } = identify(lenient, valuesOf);
  return { policy, key, skipped, classOrigin: originInRequest(policy, valuesOf) };
}

/** Undefined if the key does not hold what the class depends on. */
export function originInKey({ classFrom, keyParts, ipPart }: Policy, key: string): ClassOrigin | undefined {
  if (!classFrom) return undefined;
  const { policy, part } = classFrom;
  if (part) {
    const name = valueIn(key, part.name);
    return name === undefined ? undefined : { name };
  }
  const own = splitKey(keyParts, key);
  // A key that a program gave whole is the same under every policy.
  const isWhole = !own && !splitKey([ipPart], key) && keyParts.length > 0;
  if (isWhole) return { source: { policy, key } };
  const spellings = policy.keyParts.map((wanted) => {
    const spelling = own?.[keyParts.findIndex(({ name }) => name === wanted.name)] ?? "";
    if (spelling.startsWith("sha256=")) return wanted.secret ? spelling : "";
    return spelling && spellWritten(wanted, valuesIn(spelling));
  });
  return spellings.includes("")
    ? undefined
    : { source: { policy, key: joinKey(policy.keyParts, spellings) } };
}

/** Chooses a rule with no look-up, for the offline commands. `assignedTo` stands in for the class resolver. */
export function chooseOffline(
  { policy, key, skipped, classOrigin }: Classed,
  assignedTo: (key: string) => string | undefined,
): Choice {
  if (skipped) return classFor(policy, undefined);
  const source = classOrigin?.source;
  const given = source ? (chooseOffline(source, assignedTo).class ?? undefined) : classOrigin?.name;
  return overrideFor(policy, key) ?? classFor(policy, classOrigin ? given : assignedTo(key));
}
