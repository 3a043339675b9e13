import type { Assignments, Change, ClassChange, MultiplierChange } from "../../answers.ts";
import { classSourceName } from "../../config/class-from.ts";
import type { Config, Policy } from "../../config/model.ts";
import { quote } from "../../config/problems.ts";
import { didYouMean } from "../../config/validation.ts";
import { HttpError } from "../../http/problem.ts";
import type { Resolvers } from "../../limiter/resolvers.ts";
import { type EntryKind, EntryWriter, EVERY_KEY, entryName, KV_SPREAD_MS } from "../../policy/kv.ts";
import { overrideFor } from "../../policy/precedence.ts";
import { type Caller, systemClock } from "../../runtime.ts";
import { parse, reject } from "../input.ts";
import { kvFailed, listingFailed } from "../outage.ts";
import { writtenSubjectOf } from "../subject.ts";
import type { KnownKeys } from "./known.ts";
import { classSchema, MAX_PAGE, multiplierSchema, pageSchema } from "./schema.ts";

type Written = Omit<Change, "known">;

/** Whether a policy takes this kind of entry from KV, and not from a service or a function. */
type ReadsKv = (policy: Policy, kind: EntryKind) => boolean;

/** The class assignments and multipliers in KV. An entry belongs to its key, under every policy that reads it. */
export class Entries {
  readonly #config: Config;
  readonly #resolvers: Resolvers;
  readonly #known: KnownKeys;
  readonly #kv: KVNamespace | undefined;
  readonly #readsKv: ReadsKv;
  readonly #writer = new EntryWriter(systemClock);

  constructor(
    config: Config,
    resolvers: Resolvers,
    known: KnownKeys,
    kv: KVNamespace | undefined,
    readsKv: ReadsKv,
  ) {
    this.#config = config;
    this.#resolvers = resolvers;
    this.#known = known;
    this.#kv = kv;
    this.#readsKv = readsKv;
  }

  async setClass(input: unknown, caller: Caller): Promise<ClassChange> {
    const { class: name, ...given } = parse(classSchema, input);
    const { policy, key } = writtenSubjectOf(this.#config, given);
    const known = await this.#known.hasWithoutPlacing({ policy, key }, caller);
    const removed = name === null ? await this.#holds("class", key) : undefined;
    const change = await this.assignClass(policy, key, name);
    return { ...change, known, class: name, removed, overridden: overrideFor(policy, key) !== undefined };
  }

  /** Assigns a class to a key that is already spelled as Weir stores it. `null` removes the assignment. */
  assignClass(policy: Policy, key: string, name: string | null): Promise<Written> {
    if (policy.classFrom)
      throw new HttpError(
        409,
        `The policy ${policy.name} takes its class from ${classSourceName(policy.classFrom)}. Change it there.`,
      );
    if (name !== null && !policy.classes.has(name))
      reject(
        ["class"],
        `${quote(name)} is not a class of the policy ${policy.name}${didYouMean(name, policy.classes.keys())}`,
      );
    return this.#write(policy, "class", key, name);
  }

  /** Returns the class that KV holds for a key, if any. */
  async assignedClass(key: string): Promise<string | undefined> {
    const value = await this.#kv?.get(entryName("class", key)).catch(kvFailed);
    return value?.trim() || undefined;
  }

  async setMultiplier(input: unknown, caller: Caller): Promise<MultiplierChange> {
    const { multiplier, ...given } = parse(multiplierSchema, input);
    const { policy, key } = writtenSubjectOf(this.#config, given);
    const known = key === EVERY_KEY || (await this.#known.hasWithoutPlacing({ policy, key }, caller));
    const removed = multiplier === null ? await this.#holds("multiplier", key) : undefined;
    const change = await this.#write(policy, "multiplier", key, multiplier?.toString() ?? null);
    return { ...change, known, multiplier, removed };
  }

  async listClasses(input: unknown): Promise<Assignments> {
    const { prefix = "", limit = MAX_PAGE, cursor } = parse(pageSchema, input);
    const kv = this.#kv;
    if (!kv) return { assignments: [], cursor: null };
    const start = entryName("class", "");
    const page = await kv
      .list({ prefix: start + prefix, limit, cursor: cursor || null })
      .catch(listingFailed(cursor));
    const names = page.keys.map(({ name }) => name);
    const values = names.length > 0 ? await kv.get(names).catch(kvFailed) : undefined;
    return {
      assignments: names.flatMap((name) => {
        const value = values?.get(name)?.trim();
        return value ? { key: name.slice(start.length), class: value } : [];
      }),
      cursor: page.list_complete ? null : page.cursor,
    };
  }

  /** Undefined if KV cannot be read, which must not stop a removal. */
  async #holds(kind: EntryKind, key: string): Promise<boolean | undefined> {
    const value = await this.#kv?.get(entryName(kind, key)).catch(() => undefined);
    return value === undefined ? undefined : value !== null;
  }

  /** Makes an entry that has just been written apply in this isolate at once. */
  learn(kind: EntryKind, key: string, value: string | null): void {
    for (const reader of this.#config.policies.values())
      if (this.#readsKv(reader, kind)) this.#resolvers.for(reader).learn(kind, key, value);
  }

  async #write(policy: Policy, kind: EntryKind, key: string, value: string | null): Promise<Written> {
    const kv = this.#kv;
    if (!kv || !this.#readsKv(policy, kind)) {
      const setting =
        kind === "class" ? "classes, and class_resolver: kv" : "dynamic_limits with window_configurator: kv";
      throw new HttpError(
        409,
        `The policy ${policy.name} reads no ${kind} from KV. To make it do so, set ${setting}.`,
      );
    }
    await this.#writer.write(kv, entryName(kind, key), value).catch(kvFailed);
    this.learn(kind, key, value);
    return { policy: policy.name, key, elsewhereWithinMs: KV_SPREAD_MS + policy.resolverCacheTtlMs };
  }
}
