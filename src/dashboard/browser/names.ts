/** What people call the things that Weir knows by longer names. */
import type { ConfigView, PolicyView } from "../../answers.ts";

export const CUSTOMER_PART = "$api_key.customer";

/** The key of all traffic under a policy without `metadata_keys`. */
export const ONLY_KEY = "default";

const DIGEST = /^sha256=([0-9a-f]{8})[0-9a-f]{24}$/;

export function policyNamed({ policies }: ConfigView, name: string): PolicyView | undefined {
  return policies.find((policy) => policy.name === name);
}

/** The values in a key, by part. Empty for a key that is not made of the policy's parts. */
export function partsOf(policy: PolicyView | undefined, key: string): Map<string, string> {
  const names = policy?.metadataKeys ?? [];
  const pieces = key.split(";");
  const parts = new Map<string, string>();
  if (pieces.length !== names.length) return parts;
  for (const [at, name] of names.entries()) {
    if (!pieces[at]?.startsWith(`${name}:`)) return new Map();
    parts.set(
      name,
      pieces[at].slice(name.length + 1).replace(/%C2%[89][\dA-F]|%[0-7][\dA-F]/g, decodeURIComponent),
    );
  }
  return parts;
}

/** `acme` for `$api_key.customer:acme`. A secret has only its digest to go by, and that is cut short. */
export function keyName(policy: PolicyView | undefined, key: string): string {
  const values = [...partsOf(policy, key)].map(([name, value]) =>
    value === "" ? `No ${name}` : value.replace(DIGEST, (_all, start) => `${name} ${start}…`),
  );
  return values.join(" · ") || key;
}

/** A limit's name under `limits`, from its name in a Decision. Undefined for the main one. */
export function ownName(reported: string): string | undefined {
  return reported.split(".")[1];
}

export function limitName(reported: string): string {
  return ownName(reported) ?? "main limit";
}

/** The policies that may be said to have customers, the likeliest first. */
export function customerPolicies({ policies }: ConfigView): PolicyView[] {
  const likelihood = ({ hasHistory, metadataKeys, classes }: PolicyView): number =>
    4 * Number(hasHistory) + 2 * Number(String(metadataKeys) === CUSTOMER_PART) + Number(classes.length > 0);
  return policies
    .filter((policy) => policy.usesApiKey || likelihood(policy) > 0)
    .sort((a, b) => likelihood(b) - likelihood(a));
}

/** The policy under which an API key's customer has a page, if there is one. */
export function policyByCustomer(config: ConfigView): PolicyView | undefined {
  return customerPolicies(config).find(({ metadataKeys }) => String(metadataKeys) === CUSTOMER_PART);
}
