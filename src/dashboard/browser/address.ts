/** A key's page is named in the fragment, which is never sent to a server but does stay in the history. */
import type { WrittenSubject } from "../../types.ts";
import type { Session } from "./view.ts";

export type KeySubject = WrittenSubject & { readonly policy: string; readonly key: string };

/** Keys that may be secrets. An address gives only their place here. */
const unlisted: string[] = [];

/** For a key as traffic has it. */
export function keyLink(policy: string, key: string): string {
  return `#${new URLSearchParams({ policy, key, exact: "1" })}`;
}

/** For what a person typed. Weir spells the key, so a secret value reaches the address only as its digest. */
export async function linkTo({ admin, config }: Session, subject: WrittenSubject): Promise<string> {
  if (config.policies.every(({ name }) => name !== (subject.policy ?? "default"))) {
    // A policy that has left the config has only the keys in the usage index, as an export spells them.
    const found = await admin.usage(subject);
    return keyLink(found.policy, found.key);
  }
  const { policy, key } = await admin.inspect(subject);
  const hasSecrets = config.policies.some(({ secretKeys }) => secretKeys.length > 0);
  const parts = config.policies.find(({ name }) => name === policy)?.metadataKeys ?? [];
  const isSpelled = !subject.exact && parts.some((name) => key.startsWith(`${name}:`));
  if (subject.key === undefined || isSpelled || !hasSecrets) return keyLink(policy, key);
  if (!unlisted.includes(key)) unlisted.push(key);
  return `#${new URLSearchParams({ policy, unlisted: String(unlisted.indexOf(key)) })}`;
}

/** The key that the address names, if any. It is not `exact` where a person wrote the address. */
export function addressed(): KeySubject | undefined {
  const address = new URLSearchParams(location.hash.slice(1));
  const key = address.get("key") ?? unlisted[Number(address.get("unlisted") ?? Number.NaN)];
  const exact = address.has("exact") || !address.has("key");
  return key ? { policy: address.get("policy") ?? "default", key, exact } : undefined;
}

export function isUnlisted(key: string): boolean {
  return unlisted.includes(key);
}
