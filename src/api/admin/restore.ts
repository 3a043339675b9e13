/** The admin route that puts a backup's records back, a page at a time. Every step is safe to repeat. */
import type { BackupRecord, RecordOf } from "../../backup/format.ts";
import { booksIn, grantIn } from "../../backup/key-records.ts";
import { type Restoration, type RestoreOutcome, restoreSchema } from "../../backup/pages.ts";
import type { Config, Policy } from "../../config/model.ts";
import { recordNameOfId } from "../../keys/id.ts";
import type { Keyring } from "../../keys/keyring.ts";
import type { LedgerAdmin } from "../../limiter/ledger-admin.ts";
import type { OwnerAddress } from "../../owner/outbox-sender.ts";
import { EntryReader, entryName, writePatiently } from "../../policy/kv.ts";
import { type Caller, outliving, systemClock } from "../../runtime.ts";
import { KeyIndex } from "../../usage/key-index.ts";
import { parse } from "../input.ts";
import { kvFailed, ownerFailed } from "../outage.ts";
import { lacksKv } from "./backup.ts";
import type { Entries } from "./entries.ts";

/** KV refuses an expiry that is less than a minute away. The rest allows for retries. */
const SOONEST_EXPIRY_MS = 90_000;

/** One call's options, and the stores that it writes to. */
interface Job {
  readonly overwrites: boolean;
  readonly isDryRun: boolean;
  readonly caller: Caller;
  readonly kv: KVNamespace;
  readonly reader: EntryReader;
  readonly keyring: Keyring;
}

export class Restore {
  readonly #config: Config;
  readonly #ledgers: LedgerAdmin;
  readonly #entries: Entries;
  readonly #kv: KVNamespace | undefined;
  readonly #keyring: Keyring | undefined;

  constructor(config: Config, ledgers: LedgerAdmin, entries: Entries, kv?: KVNamespace, keyring?: Keyring) {
    this.#config = config;
    this.#ledgers = ledgers;
    this.#entries = entries;
    this.#kv = kv;
    this.#keyring = keyring;
  }

  async page(input: unknown, caller: Caller): Promise<Restoration> {
    const { records, overwrite = false, dryRun = false } = parse(restoreSchema, input);
    const kv = this.#kv ?? lacksKv();
    const keyring = this.#keyring ?? lacksKv();
    const job = { overwrites: overwrite, isDryRun: dryRun, caller, kv, reader: new EntryReader(kv), keyring };
    const started: Promise<RestoreOutcome>[] = [];
    for (const record of records) {
      // Earlier grants are joined to what the records before them have restored.
      const turn = Promise.all(record.type === "grants" ? started : []);
      started.push(turn.then(() => this.#restore(record, job)));
    }
    // A failure is reported only once the other records are done, so that a repeat does not race them.
    await outliving(caller, Promise.allSettled(started));
    return { outcomes: await Promise.all(started) };
  }

  #restore(record: BackupRecord, job: Job): Promise<RestoreOutcome> {
    switch (record.type) {
      case "api_key":
        return restoreApiKey(record, job).catch(kvFailed);
      case "revoked_api_key":
        return restoreRevocation(record, job).catch(kvFailed);
      case "class":
      case "multiplier":
        return this.#restoreEntry(record, job).catch(kvFailed);
      case "key":
        return this.#restoreKey(record, job);
      case "grants":
        return this.#restoreGrants(record, job);
    }
  }

  async #restoreEntry(record: RecordOf<"class" | "multiplier">, job: Job): Promise<RestoreOutcome> {
    const { type, key, value, expiresAtMs } = record;
    if ((expiresAtMs ?? Infinity) < systemClock.nowMs() + SOONEST_EXPIRY_MS) return "expired";
    if (!job.overwrites && (await job.reader.read(type, key)) !== null) return "left";
    if (job.isDryRun) return "restored";
    const options = expiresAtMs === undefined ? {} : { expiration: Math.floor(expiresAtMs / 1000) };
    await writePatiently(() => job.kv.put(entryName(type, key), value, options), systemClock);
    this.#entries.learn(type, key, value);
    return "restored";
  }

  /** The index is written before the ledger, so that no failure can leave books that an export does not find. */
  async #restoreKey(record: RecordOf<"key">, job: Job): Promise<RestoreOutcome> {
    const { overwrites, isDryRun, caller } = job;
    const { address, policy } = this.#placeOf(record);
    const operation = { kind: "restore", books: booksIn(record), overwrites, isDryRun } as const;
    const failed = ownerFailed(address);
    const index = new KeyIndex(job.kv);
    const entry = await index.find({ policy: address.policy, key: address.key }).catch(kvFailed);
    const look = { ...operation, isDryRun: true };
    const isLeft = entry && !(await this.#ledgers.performAt(entry, look, caller).catch(failed)).isRestored;
    // The config has moved the key, and its books are still in the jurisdiction that it left.
    if (isLeft && entry.jurisdiction !== address.jurisdiction) return "left";
    // An entry that was found is written again, because KV still shows one for a minute after `forget` removes it.
    if (!isDryRun && !isLeft) await writePatiently(() => index.enter(address), systemClock).catch(kvFailed);

    const target = policy && { policy, key: address.key };
    const isSharded = target !== undefined && target.policy.shards > 1;
    const { isRestored, blockedForMs } = await (target && !isSharded
      ? this.#ledgers.perform(target, operation, caller)
      : this.#ledgers.performAt(address, operation, caller)
    ).catch(failed);
    // The first shard has the books. Its block is copied to the others, even if an earlier attempt restored it.
    if (isSharded && !isDryRun && (isRestored || blockedForMs > 0))
      await this.#ledgers.perform(target, { kind: "block", forMs: blockedForMs }, caller).catch(failed);
    return isRestored ? "restored" : "left";
  }

  async #restoreGrants(record: RecordOf<"grants">, { isDryRun, caller }: Job): Promise<RestoreOutcome> {
    if (isDryRun) return "left";
    const { address } = this.#placeOf(record);
    const earlier = { grants: record.grants.map(grantIn), next: grantIn(record.next) };
    const isAdded = await this.#ledgers
      .performAt(address, { kind: "restore_grants", ...earlier }, caller)
      .catch(ownerFailed(address));
    return isAdded ? "restored" : "left";
  }

  /**
   * Where a key's books belong. That is where its requests go, if its policy is in the config and has Durable Objects.
   * Otherwise it is the jurisdiction that they came from, and `policy` is absent.
   */
  #placeOf({ policy: name, key, jurisdiction }: OwnerAddress): { address: OwnerAddress; policy?: Policy } {
    const policy = this.#config.policies.get(name);
    if (!policy || policy.type === "local") return { address: { policy: name, key, jurisdiction } };
    return { address: { policy: name, key, jurisdiction: policy.jurisdiction }, policy };
  }
}

async function restoreApiKey({ type, ...key }: RecordOf<"api_key">, job: Job): Promise<RestoreOutcome> {
  const present = await job.keyring.recordAt(recordNameOfId(key.id));
  if (present?.revoked) return "revoked";
  // An API key never moves to another customer, because it would then be listed under both.
  if (present && (!job.overwrites || present.id !== key.id)) return "left";
  if (job.isDryRun) return "restored";
  // A count of updates that went down would pass for a stale read of KV.
  const updates = Math.max(key.updates ?? 0, present?.updates ?? 0) || undefined;
  return (await job.keyring.rewrite({ ...key, updates })) ? "restored" : "revoked";
}

/** A revocation needs no `overwrite`. Otherwise an older backup, restored first, would bring its API key back. */
async function restoreRevocation(record: RecordOf<"revoked_api_key">, job: Job): Promise<RestoreOutcome> {
  const present = await job.keyring.recordAt(record.sha256Prefix);
  if (present?.revoked) return "left";
  if (job.isDryRun) return "restored";
  const id = present?.id ?? record.id;
  await (id ? job.keyring.revoke({ id }) : job.keyring.revokeRecord(record.sha256Prefix, undefined));
  return "restored";
}
