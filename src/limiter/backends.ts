import QuickLRU from "quick-lru";
import { digest } from "../config/key-part.ts";
import type { Policy } from "../config/model.ts";
import type { OwnerAddress } from "../owner/outbox-sender.ts";
import type { Message, Reply } from "../owner/protocol.ts";
import { SizedCache, textBytes } from "../policy/sized-cache.ts";
import type { Clock } from "../runtime.ts";
import type { Backend, LedgerHandle } from "./backend.ts";
import type { Call } from "./batcher.ts";
import { LocalBackend, type OnGrowth } from "./local-backend.ts";
import { RemoteBackend } from "./remote-backend.ts";
import { ShardedBackend } from "./sharded-backend.ts";

// Each cache keeps up to twice these bounds. Dropping a remote account or a name loses nothing.
// Dropping a local account refills its key's limits.
const REMOTE_BACKENDS = 5000;
const NAMES = { entries: REMOTE_BACKENDS, bytes: 2 ** 20 };
const LOCAL_BACKENDS = { entries: 20_000, bytes: 20 * 2 ** 20 };

/** An operator can wait longer than a check, and an owner that has long been idle is slow to wake. */
const ADMIN_TIMEOUT_MS = 10_000;

const LOCAL_PREFIX = "local-";

/** Calls the owner of this name, placed as the policy says. */
export type Owners = (
  name: string,
  placement: Pick<Partial<Policy>, "jurisdiction" | "locationHint">,
  message: Message,
) => Promise<Reply>;

/** Whose ledger is meant. */
export interface Target {
  readonly policy: Policy;
  readonly key: string;
  /** Set for a limit that came with the check. It then takes the place of the policy in the ledger's name. */
  readonly scope?: string | undefined;
}

/** The accounts that this isolate has used lately. */
export class Backends {
  readonly #remote = new QuickLRU<string, Backend>({ maxSize: REMOTE_BACKENDS });
  readonly #local = new SizedCache<LocalBackend>(LOCAL_BACKENDS, (_name, { bytes }) => bytes);
  readonly #onGrowth: OnGrowth = (backend, bytes) => this.#local.grew(backend.name, backend, bytes);
  /** Spares a busy key its digest. */
  readonly #names = new SizedCache<string>(NAMES, textBytes);
  readonly #owners: Owners | undefined;
  readonly #clock: Clock;
  readonly #random: () => number;

  constructor(owners: Owners | undefined, clock: Clock, random: () => number) {
    this.#owners = owners;
    this.#clock = clock;
    this.#random = random;
  }

  for(target: Target): Backend {
    const { policy, scope } = target;
    if (!this.#owners) return this.inMemory(target);
    if (scope !== undefined) return this.#owned({ ...policy, type: "durable" }, this.#ledgerName(target));
    if (policy.type === "local") return this.inMemory(target);
    const name = this.#ledgerName(target);
    if (policy.shards > 1) return this.#sharded(policy, name);
    const backend = this.#owned(policy, name);
    const { hasHistory, jurisdiction, webhook } = policy;
    if (hasHistory) backend.label ??= { policy: policy.name, key: target.key, jurisdiction, webhook };
    return backend;
  }

  /** True if the key has no Durable Object, or has one that this isolate has called lately. */
  isPlaced(target: Target): boolean {
    const { policy } = target;
    if (!this.#owners || policy.type === "local") return true;
    const name = this.#ledgerName(target);
    return this.#remote.has(policy.shards > 1 ? shardedId(policy, name) : ownedId(policy, name));
  }

  /** An owner whatever the config now says of its policy. It is not cached, so an export displaces no busy key. */
  at({ policy, key, jurisdiction }: OwnerAddress): Backend {
    const name = digest(ledgerText(policy, key));
    const call: Call = (message) => (this.#owners as Owners)(name, { jurisdiction }, message);
    return new RemoteBackend(name, call, this.#clock, { type: "durable", timeoutMs: ADMIN_TIMEOUT_MS });
  }

  inMemory(target: Target): Backend {
    const name = LOCAL_PREFIX + this.#ledgerName(target);
    return this.#local.getOrInsertComputed(name, () => new LocalBackend(name, this.#clock, this.#onGrowth));
  }

  /**
   * Where a ticket's hold may be, in the order to look. One that was issued under `fail_open` in another isolate is
   * at the key's owner, if that answered late.
   */
  named(policy: Policy, name: string): LedgerHandle[] {
    if (!name.startsWith(LOCAL_PREFIX)) return this.#owners ? [this.#ownerNamed(policy, name)] : [];
    const local = this.#local.get(name);
    const mayBeLate = policy.failOpen && policy.type !== "local";
    return [
      ...(local ? [local] : []),
      ...(mayBeLate ? this.named(policy, name.slice(LOCAL_PREFIX.length)) : []),
    ];
  }

  #ownerNamed(policy: Policy, name: string): LedgerHandle {
    const [ledgerName = "", shard = "0"] = name.split("-");
    return policy.shards > 1 && Number(shard) < policy.shards
      ? this.#sharded(policy, ledgerName).at(Number(shard))
      : this.#owned(policy, shardName(ledgerName, Number(shard)));
  }

  #sharded(policy: Policy, name: string): ShardedBackend {
    return this.#remote.getOrInsertComputed(shardedId(policy, name), () => {
      const shard = (index: number): Backend => this.#owned(policy, shardName(name, index));
      const home = Math.floor(this.#random() * policy.shards);
      return new ShardedBackend(name, shard, policy.shards, home, this.#clock);
    }) as ShardedBackend;
  }

  #owned(policy: Policy, name: string): RemoteBackend {
    return this.#remote.getOrInsertComputed(
      ownedId(policy, name),
      () =>
        new RemoteBackend(
          name,
          (message) => (this.#owners as Owners)(name, policy, message),
          this.#clock,
          policy,
        ),
    ) as RemoteBackend;
  }

  #ledgerName({ policy, key, scope }: Target): string {
    return this.#names.getOrInsertComputed(ledgerText(scope ?? policy.name, key), digest);
  }
}

/** With the type, since a ticket does not say whether its limit was an inline one, which is always durable. */
function ownedId(policy: Policy, name: string): string {
  return `${policy.name} ${policy.type} ${name}`;
}

function shardedId(policy: Policy, name: string): string {
  return `${policy.name} ${name} shards`;
}

/** Its digest names the ledger. Part of the stored format: under another name, a key would find its state gone. */
function ledgerText(scope: string, key: string): string {
  return `${scope}\n${key}`;
}

/** The first shard is the key's usual owner, so that adding shards does not forget what it has spent. */
function shardName(name: string, index: number): string {
  return index === 0 ? name : `${name}-${index}`;
}
