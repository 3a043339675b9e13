import QuickLRU from "quick-lru";
import { digest } from "../config/key-part.ts";
import type { Policy } from "../config/model.ts";
import type { Address } from "../owner/courier.ts";
import type { Message, Reply } from "../owner/protocol.ts";
import { SizedCache, textBytes } from "../policy/sized-cache.ts";
import type { Clock } from "../runtime.ts";
import type { Account } from "./account.ts";
import type { Call } from "./batcher.ts";
import { LocalAccount, type OnGrowth } from "./local-account.ts";
import { RemoteAccount } from "./remote-account.ts";
import { ShardedAccount } from "./sharded-account.ts";

// Each cache keeps up to twice these bounds. Dropping a remote account or a name loses nothing.
// Dropping a local account refills its key's limits.
const REMOTE_ACCOUNTS = 5000;
const NAMES = { entries: REMOTE_ACCOUNTS, bytes: 2 ** 20 };
const LOCAL_ACCOUNTS = { entries: 20_000, bytes: 20 * 2 ** 20 };

/** An operator can wait longer than a check, and an owner that has long been idle is slow to wake. */
const PATIENT_MS = 10_000;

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
export class Accounts {
  readonly #remote = new QuickLRU<string, Account>({ maxSize: REMOTE_ACCOUNTS });
  readonly #local = new SizedCache<LocalAccount>(LOCAL_ACCOUNTS, (_name, { bytes }) => bytes);
  readonly #onGrowth: OnGrowth = (account, bytes) => this.#local.grew(account.name, account, bytes);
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

  for(target: Target): Account {
    const { policy, scope } = target;
    if (!this.#owners) return this.inMemory(target);
    if (scope !== undefined) return this.#owned({ ...policy, type: "durable" }, this.#ledgerName(target));
    if (policy.type === "local") return this.inMemory(target);
    const name = this.#ledgerName(target);
    if (policy.shards > 1) return this.#sharded(policy, name);
    const account = this.#owned(policy, name);
    const { hasHistory, jurisdiction, webhook } = policy;
    if (hasHistory) account.label ??= { policy: policy.name, key: target.key, jurisdiction, webhook };
    return account;
  }

  /** True if the key has no Durable Object, or has one that this isolate has called lately. */
  isPlaced(target: Target): boolean {
    const { policy } = target;
    if (!this.#owners || policy.type === "local") return true;
    const name = this.#ledgerName(target);
    return this.#remote.has(policy.shards > 1 ? shardedId(policy, name) : ownedId(policy, name));
  }

  /** An owner whatever the config now says of its policy. It is not cached, so an export displaces no busy key. */
  at({ policy, key, jurisdiction }: Address): Account {
    const name = digest(ledgerText(policy, key));
    const call: Call = (message) => (this.#owners as Owners)(name, { jurisdiction }, message);
    return new RemoteAccount(name, call, this.#clock, { type: "durable", timeoutMs: PATIENT_MS });
  }

  inMemory(target: Target): Account {
    const name = LOCAL_PREFIX + this.#ledgerName(target);
    return this.#local.getOrInsertComputed(name, () => new LocalAccount(name, this.#clock, this.#onGrowth));
  }

  /**
   * Where a ticket's hold may be, in the order to look. One that was issued under `fail_open` in another isolate is
   * at the key's owner, if that answered late.
   */
  named(policy: Policy, name: string): Account[] {
    if (!name.startsWith(LOCAL_PREFIX)) return this.#owners ? [this.#ownerNamed(policy, name)] : [];
    const local = this.#local.get(name);
    const mayBeLate = policy.failOpen && policy.type !== "local";
    return [
      ...(local ? [local] : []),
      ...(mayBeLate ? this.named(policy, name.slice(LOCAL_PREFIX.length)) : []),
    ];
  }

  #ownerNamed(policy: Policy, name: string): Account {
    const [ledgerName = "", shard = "0"] = name.split("-");
    return policy.shards > 1 && Number(shard) < policy.shards
      ? this.#sharded(policy, ledgerName).at(Number(shard))
      : this.#owned(policy, shardName(ledgerName, Number(shard)));
  }

  #sharded(policy: Policy, name: string): ShardedAccount {
    return this.#remote.getOrInsertComputed(shardedId(policy, name), () => {
      const shard = (index: number): Account => this.#owned(policy, shardName(name, index));
      const home = Math.floor(this.#random() * policy.shards);
      return new ShardedAccount(name, shard, policy.shards, home, this.#clock);
    }) as ShardedAccount;
  }

  #owned(policy: Policy, name: string): RemoteAccount {
    return this.#remote.getOrInsertComputed(
      ownedId(policy, name),
      () =>
        new RemoteAccount(
          name,
          (message) => (this.#owners as Owners)(name, policy, message),
          this.#clock,
          policy,
        ),
    ) as RemoteAccount;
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
