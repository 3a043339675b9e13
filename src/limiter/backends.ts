/**
 * Chooses the backend for a key (in memory, one Durable Object, or several shards), and caches it.
 *
 * The Durable Object that keeps a key's ledger is called its owner. This file also gives each owner its name.
 */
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

// Each cache keeps up to twice these bounds. Dropping a remote backend or a name loses nothing. A local backend holds
// the only copy of its ledger, so dropping it refills that key's limits.
const REMOTE_BACKENDS = 5000;
const NAMES = { entries: REMOTE_BACKENDS, bytes: 2 ** 20 };
const LOCAL_BACKENDS = { entries: 20_000, bytes: 20 * 2 ** 20 };

/** Admin calls get a long timeout, because an operator can wait and a long-idle Durable Object is slow to wake. */
const ADMIN_TIMEOUT_MS = 10_000;

const LOCAL_PREFIX = "local-";

/** Calls the Durable Object with this name. `placement` says where in the world it may be created. */
export type Owners = (
  name: string,
  placement: Pick<Partial<Policy>, "jurisdiction" | "locationHint">,
  message: Message,
) => Promise<Reply>;

/** Identifies a ledger: one key under one policy. */
export interface Target {
  readonly policy: Policy;
  readonly key: string;
  /** Set for an inline limit, which comes with the check. It replaces the policy's name in the ledger's name. */
  readonly scope?: string | undefined;
}

/** The backends that this isolate has used recently. */
export class Backends {
  readonly #remote = new QuickLRU<string, Backend>({ maxSize: REMOTE_BACKENDS });
  readonly #local = new SizedCache<LocalBackend>(LOCAL_BACKENDS, (_name, { bytes }) => bytes);
  readonly #onGrowth: OnGrowth = (backend, bytes) => this.#local.grew(backend.name, backend, bytes);
  /** Ledger names are cached so that a busy key is not hashed on every check. */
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
    if (scope !== undefined) return this.#unsharded({ ...policy, type: "durable" }, this.#ledgerName(target));
    if (policy.type === "local") return this.inMemory(target);
    const name = this.#ledgerName(target);
    // With shards, this is shard 0. It alone has the label, so the key has one entry in the usage index.
    const backend = this.#unsharded(policy, name);
    const { jurisdiction, webhook } = policy;
    backend.label ??= { policy: policy.name, key: target.key, jurisdiction, webhook };
    return policy.shards > 1 ? this.#sharded(policy, name) : backend;
  }

  /** True if the key has no Durable Object, or has one that this isolate has called lately. */
  isPlaced(target: Target): boolean {
    const { policy } = target;
    if (!this.#owners || policy.type === "local") return true;
    const name = this.#ledgerName(target);
    return this.#remote.has(policy.shards > 1 ? shardedId(policy, name) : unshardedId(policy, name));
  }

  /**
   * Returns a backend for the Durable Object at an address, whatever the config now says about its policy. The
   * backend is not cached, so that a usage export cannot push busy keys out of the cache.
   */
  at({ policy, key, jurisdiction }: OwnerAddress): Backend {
    const name = digest(ledgerText(policy, key));
    const call: Call = (message) => (this.#owners as Owners)(name, { jurisdiction }, message);
    return new RemoteBackend(name, call, this.#clock, { type: "durable", timeoutMs: ADMIN_TIMEOUT_MS });
  }

  inMemory(target: Target): LocalBackend {
    const name = LOCAL_PREFIX + this.#ledgerName(target);
    return this.#local.getOrInsertComputed(name, () => new LocalBackend(name, this.#clock, this.#onGrowth));
  }

  /**
   * Lists the ledgers that may have a ticket's hold (its unsettled charge), in the order to try them.
   *
   * A ticket that was issued under `fail_open` names a ledger in one isolate's memory. Other isolates cannot reach
   * that ledger, but the key's Durable Object has the same hold if the check reached it late.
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
      : this.#unsharded(policy, shardName(ledgerName, Number(shard)));
  }

  #sharded(policy: Policy, name: string): ShardedBackend {
    return this.#remote.getOrInsertComputed(shardedId(policy, name), () => {
      const shard = (index: number): Backend => this.#unsharded(policy, shardName(name, index));
      const firstShard = Math.floor(this.#random() * policy.shards);
      return new ShardedBackend(name, shard, policy.shards, firstShard, this.#clock);
    }) as ShardedBackend;
  }

  #unsharded(policy: Policy, name: string): RemoteBackend {
    return this.#remote.getOrInsertComputed(
      unshardedId(policy, name),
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

/**
 * The cache id of a backend. It includes the policy's type because an inline limit is always durable, and a ticket
 * does not say whether its limit was inline.
 */
function unshardedId(policy: Policy, name: string): string {
  return `${policy.name} ${policy.type} ${name}`;
}

function shardedId(policy: Policy, name: string): string {
  return `${policy.name} ${name} shards`;
}

/** The text whose digest names a ledger. This is a stored format: if it changed, every key would lose its state. */
function ledgerText(scope: string, key: string): string {
  return `${scope}\n${key}`;
}

/** Shard 0 keeps the unsharded name, so that turning on `shards` does not forget what a key has spent. */
function shardName(name: string, index: number): string {
  return index === 0 ? name : `${name}-${index}`;
}
