/** Finds the limits that apply to a key under one policy, by looking up its class and its multiplier. */
import type { Limit } from "../algorithms/algorithm.ts";
import type { Policy, Rule } from "../config/model.ts";
import type { Plan } from "../ledger/ledger.ts";
import type { Caller, Clock } from "../runtime.ts";
import { type EntryKind, EVERY_KEY, KV_SPREAD_MS } from "./kv.ts";
import { type Found, Lookup, type OnReadFailure } from "./lookup.ts";
import { type Choice, classFor, overrideFor } from "./precedence.ts";

/** A resolver gets this long at most, and no longer than the policy's `timeout`. */
const RESOLVER_TIMEOUT_MS = 1000;

/** Where a policy's classes and multipliers come from. What they return is not trusted. */
export interface Sources {
  readonly resolveClass?: ((key: string) => unknown) | undefined;
  readonly multiplier?: ((key: string, windowMs: number) => unknown) | undefined;
  /** True if `multiplier` can also be called with EVERY_KEY, as the one that reads KV can. */
  readonly hasSharedMultiplier?: boolean;
  readonly onFailure?: (kind: EntryKind) => OnReadFailure;
}

export interface Resolution extends Choice {
  /** The rule's limits as the ledger needs them, with this key's multiplier. */
  readonly plan: Plan;
  readonly classFailed: boolean;
  readonly multiplierFailed: boolean;
  /** True if only a request can tell the key's class, so that the class is that of its last request, or null. */
  readonly isRecalled?: boolean;
}

const NOTHING: Found<never> = { value: undefined, failed: false };
const NO_LOOK_UP = { found: NOTHING, isFresh: true };

/** Resolves the keys of one policy, and caches what it looks up. */
export class Resolver {
  readonly #policy: Policy;
  readonly #lookups: { class?: Lookup<string>; multiplier?: Lookup<number> } = {};
  readonly #hasSharedMultiplier: boolean;

  constructor(
    policy: Policy,
    { resolveClass, multiplier, hasSharedMultiplier = false, onFailure }: Sources,
    clock: Clock,
  ) {
    this.#policy = policy;
    this.#hasSharedMultiplier = hasSharedMultiplier;
    const lookup = <T>(kind: EntryKind, read: (key: string) => Promise<T | undefined>): Lookup<T> =>
      new Lookup(
        read,
        policy.resolverCacheTtlMs,
        Math.min(policy.timeoutMs, RESOLVER_TIMEOUT_MS),
        clock,
        onFailure?.(kind),
      );
    if (resolveClass && policy.classes.size > 0 && !policy.classFrom) {
      this.#lookups.class = lookup("class", async (key) => readClass(await resolveClass(key)));
    }
    if (multiplier && policy.windowMs !== undefined) {
      const { windowMs } = policy;
      this.#lookups.multiplier = lookup("multiplier", async (key) =>
        readMultiplier(await multiplier(key, windowMs)),
      );
    }
  }

  async resolve(key: string, caller: Caller): Promise<Resolution> {
    const override = overrideFor(this.#policy, key);
    const assigned = override || !this.#lookups.class ? NOTHING : await this.#lookups.class.get(key, caller);
    return this.#complete(key, override, assigned, caller);
  }

  /** Resolves a key from the cache alone, if it can. A result that is not fresh must be confirmed by `resolve`. */
  cached(key: string): { readonly resolution: Resolution; readonly isFresh: boolean } | undefined {
    if (this.#lookups.multiplier || this.#policy.classFrom) return undefined;
    const override = overrideFor(this.#policy, key);
    const known = override || !this.#lookups.class ? NO_LOOK_UP : this.#lookups.class.peek(key);
    if (!known) return undefined;
    const choice = override ?? classFor(this.#policy, known.found.value);
    // An expired class is not used if it has alerts. A charge under the wrong class can be refunded, but an alert
    // that it raised cannot be taken back.
    if (!known.isFresh && choice.rule.plan.limits.some(hasAlerts)) return undefined;
    return { resolution: resolutionOf(choice, known.found, NOTHING), isFresh: known.isFresh };
  }

  /** True if `resolve` would have to read the key's class, and nothing else. */
  readsOnlyClass(key: string): boolean {
    const { class: lookup, multiplier } = this.#lookups;
    return lookup !== undefined && !multiplier && !lookup.isFresh(key) && !overrideFor(this.#policy, key);
  }

  /** Uses `name` as the key's class, or no class if it is undefined, for as long as the look-up keeps failing. */
  assume(key: string, name: string | undefined, caller: Caller): Promise<Resolution> {
    return this.#complete(key, undefined, this.#lookups.class?.assume(key, name ?? "") ?? NOTHING, caller);
  }

  /** Resolves a key whose class was found elsewhere, under `class_from`. */
  adopt(key: string, assigned: Found<string>, caller: Caller): Promise<Resolution> {
    return this.#complete(key, overrideFor(this.#policy, key), assigned, caller);
  }

  /** Applies a KV entry that this isolate has just written, until KV's own caches have caught up. */
  learn(kind: EntryKind, key: string, value: string | null): void {
    if (kind === "class") this.#lookups.class?.set(key, readClass(value), KV_SPREAD_MS);
    else this.#lookups.multiplier?.set(key, readMultiplier(value), KV_SPREAD_MS);
  }

  async #complete(
    key: string,
    override: Choice | undefined,
    assigned: Found<string>,
    caller: Caller,
  ): Promise<Resolution> {
    const choice = override ?? classFor(this.#policy, assigned.value);
    return resolutionOf(
      choice,
      assigned,
      choice.rule.plan.dynamic ? await this.#multiplier(key, caller) : NOTHING,
    );
  }

  async #multiplier(key: string, caller: Caller): Promise<Found<number>> {
    const lookup = this.#lookups.multiplier;
    if (!lookup) return NOTHING;
    const own = await lookup.get(key, caller);
    if (own.value !== undefined || !this.#hasSharedMultiplier) return own;
    const shared = await lookup.get(EVERY_KEY, caller);
    return { value: shared.value, failed: own.failed || shared.failed };
  }
}

/** Resolves a check that needs no look-up, because it brings its own rule or is not counted. */
export function fixedResolution(policy: Policy, rule: Rule | undefined): Resolution {
  const choice: Choice = rule ? { rule, class: null, sourceKind: "fallback" } : classFor(policy, undefined);
  return resolutionOf(choice, NOTHING, NOTHING);
}

function resolutionOf(choice: Choice, assigned: Found<string>, multiplier: Found<number>): Resolution {
  return {
    rule: choice.rule,
    class: choice.class,
    sourceKind: choice.sourceKind,
    assigned: choice.assigned,
    plan: withMultiplier(choice.rule, multiplier.value),
    classFailed: assigned.failed,
    multiplierFailed: multiplier.failed,
  };
}

function withMultiplier({ plan }: Rule, multiplier: number | undefined): Plan {
  return plan.dynamic && multiplier !== undefined && multiplier >= 0
    ? { ...plan, dynamic: { ...plan.dynamic, multiplier } }
    : plan;
}

function readClass(value: unknown): string | undefined {
  const name = typeof value === "string" ? value.trim() : "";
  return name.length > 0 && name.length <= 64 ? name : undefined;
}

/** Returns undefined if there is no entry. An entry that is not a number gives -1, which selects the default. */
function readMultiplier(value: unknown): number | undefined {
  if (value === null || value === undefined) return undefined;
  const number = typeof value === "string" && value.trim() !== "" ? Number(value) : value;
  return typeof number === "number" && Number.isFinite(number) ? number : -1;
}

function hasAlerts({ alerts, lowCredit }: Limit): boolean {
  return Boolean(alerts?.length) || lowCredit !== undefined;
}
