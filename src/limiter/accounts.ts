import QuickLRU from "quick-lru";
import { digest } from "../config/key-part.ts";
import type { Policy } from "../config/model.ts";
import type { Message, Reply } from "../owner/protocol.ts";
import type { Clock } from "../runtime.ts";
import type { Account } from "./account.ts";
import { LocalAccount } from "./local-account.ts";
import { RemoteAccount } from "./remote-account.ts";
import { ShardedAccount } from "./sharded-account.ts";

// Each cache keeps at least this many recent keys, and at most twice as many. Dropping a remote
// account loses nothing. Dropping a local one makes its key whole.
const REMOTE_ACCOUNTS = 5000;
const LOCAL_ACCOUNTS = 20_000;

const LOCAL_PREFIX = "local-";

/** Calls the owner of this name, placed as the policy says. */
export type Owners = (name: string, policy: Policy, message: Message) => Promise<Reply>;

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
  readonly #local = new QuickLRU<string, Account>({ maxSize: LOCAL_ACCOUNTS });
  /** Spares a busy key its digest. */
  readonly #names = new QuickLRU<string, string>({ maxSize: REMOTE_ACCOUNTS });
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
    if (policy.shards === 1) return this.#owned(policy, name);
    return this.#remote.getOrInsertComputed(`${policy.name} ${name} shards`, () => {
      // The first shard is the key's usual owner, so that adding shards does not forget what it has spent.
      const shard = (index: number): Account => this.#owned(policy, index === 0 ? name : `${name}-${index}`);
      return new ShardedAccount(
        name,
        shard,
        policy.shards,
        Math.floor(this.#random() * policy.shards),
        this.#clock,
      );
    });
  }

  inMemory(target: Target): Account {
    const name = LOCAL_PREFIX + this.#ledgerName(target);
    return this.#local.getOrInsertComputed(name, () => new LocalAccount(name, this.#clock));
  }

  /** The account that a ticket names. Undefined if it was in the memory of another isolate. */
  named(policy: Policy, name: string): Account | undefined {
    return name.startsWith(LOCAL_PREFIX) || !this.#owners ? this.#local.get(name) : this.#owned(policy, name);
  }

  #owned(policy: Policy, name: string): Account {
    return this.#remote.getOrInsertComputed(
      // With the type, since a ticket does not say whether its limit was an inline one, which is never leased.
      `${policy.name} ${policy.type} ${name}`,
      () =>
        new RemoteAccount(
          name,
          (message) => (this.#owners as Owners)(name, policy, message),
          this.#clock,
          policy,
        ),
    );
  }

  /** Part of the stored format: under another name, a key would find its state gone. */
  #ledgerName({ policy, key, scope }: Target): string {
    return this.#names.getOrInsertComputed(`${scope ?? policy.name}\n${key}`, digest);
  }
}
