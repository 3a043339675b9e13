/** The lists in KV that name a policy's keys. */
import type { ApiKey } from "../../../answers.ts";
import { isOfApiKey } from "../../../config/api-keys.ts";
import { splitKey } from "../../../config/key-part.ts";
import type { Config, Policy } from "../../../config/model.ts";
import { KeyStore } from "../../../keys/store.ts";
import { EntryReader, entryName } from "../../../policy/kv.ts";
import { holderField } from "../../../policy/request-values.ts";
import { identify } from "../../../policy/unique-key.ts";
import { systemClock } from "../../../runtime.ts";
import { KeyIndex } from "../../../usage/key-index.ts";

const NAMES_PER_LIST = 1000;

export interface Member {
  readonly key: string;
  /** Known from an API key. */
  readonly customer?: string | undefined;
  /** The key is in the usage index, so its Durable Object exists. */
  readonly isIndexed?: true;
}

export interface Source {
  list(cursor: string | undefined): Promise<{ members: Member[]; cursor: string | undefined }>;
  /** Tests whether this source lists a key. It is never called on the last source. */
  has?(key: string): Promise<boolean>;
}

export function sourcesOf(config: Config, policy: Policy, kv: KVNamespace): Source[] {
  return [withHistory(policy, kv), withClass(config, policy, kv), withApiKey(policy, kv)].filter(
    (source) => source !== false,
  );
}

function withHistory({ name: policy, hasHistory }: Policy, kv: KVNamespace): Source | false {
  const index = new KeyIndex(kv);
  return (
    hasHistory && {
      async list(cursor) {
        const page = await index.list({ policy, cursor, limit: NAMES_PER_LIST });
        return { members: page.addresses.map(({ key }) => ({ key, isIndexed: true })), cursor: page.cursor };
      },
      has: async (key) => (await index.find({ policy, key })) !== undefined,
    }
  );
}

/**
 * Lists the keys that have a class. Every policy shares those, so keys that only another policy can make are omitted.
 */
function withClass({ policies }: Config, policy: Policy, kv: KVNamespace): Source | false {
  const reader = new EntryReader(kv);
  const prefix = entryName("class", "");
  const isOwn = (key: string): boolean =>
    splitKey(policy.keyParts, key) !== undefined ||
    // A key that is too long for a name in KV is known there only by its digest.
    !(key.startsWith("sha256=") || [...policies.values()].some(({ keyParts }) => splitKey(keyParts, key)));
  return (
    policy.classes.size > 0 &&
    !policy.classFrom && {
      async list(cursor) {
        const page = await kv.list({ prefix, limit: NAMES_PER_LIST, cursor: cursor ?? null });
        const keys = page.keys.map(({ name }) => name.slice(prefix.length)).filter(isOwn);
        return {
          members: keys.map((key) => ({ key })),
          cursor: page.list_complete ? undefined : page.cursor,
        };
      },
      has: async (key) => (await reader.read("class", key)) !== null,
    }
  );
}

/** Lists keys from the API keys. That works only if every part of the policy's key comes from an API key. */
function withApiKey(policy: Policy, kv: KVNamespace): Source | false {
  const store = new KeyStore(kv, systemClock);
  const { keyParts, usesApiKey } = policy;
  const isComplete = (apiKey: ApiKey): boolean => keyParts.every(({ field }) => holderField(apiKey, field));
  // Several customers may share a tag.
  const isOneCustomers = keyParts.some(({ field }) => field === "id" || field === "customer");
  const memberOf = (apiKey: ApiKey): Member => ({
    key: identify(policy, ({ field }) => [holderField(apiKey, field) ?? ""]).key,
    customer: isOneCustomers ? apiKey.customer : undefined,
  });
  return (
    usesApiKey &&
    keyParts.every(isOfApiKey) && {
      async list(cursor) {
        const page = await store.list({ cursor, limit: NAMES_PER_LIST });
        return { members: page.keys.filter(isComplete).map(memberOf), cursor: page.cursor ?? undefined };
      },
    }
  );
}
