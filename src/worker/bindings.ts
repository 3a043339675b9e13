/** Connects Weir's parts to the Worker's bindings. Each binding is looked up when it is used. */
import type { Policy } from "../config/model.ts";
import { BUCKETS_NEED, CLASSES } from "../config/needs.ts";
import type { Owners } from "../limiter/backends.ts";
import { AnalyticsEngine } from "../metrics/query.ts";
import { type EntryKind, EntryReader } from "../policy/kv.ts";
import type { Sources } from "../policy/resolver.ts";
import type { Hooks } from "../types.ts";
import type { Bucket } from "./bucket.ts";
import type { Environment } from "./environment.ts";

export const KV = { kind: "kv", name: CLASSES } as const;

interface ResolverService extends Fetcher {
  resolveClass(key: string): unknown;
  multiplier(key: string, windowMs: number): unknown;
}

export function serviceIn(environment: Environment, name: string): ResolverService {
  return environment.require({ kind: "service", name });
}

/** The namespace that is bound at the time of each call. A call rejects if there is none. */
export function kvIn(environment: Environment): KVNamespace {
  const methods = (["get", "getWithMetadata", "put", "delete", "list"] as const).map((method) => [
    method,
    async (...given: unknown[]) =>
      environment.require<Record<typeof method, (...given: unknown[]) => unknown>>(KV)[method](...given),
  ]);
  return Object.fromEntries(methods);
}

export function ownersIn(environment: Environment): Owners {
  // A stub belongs to one request and can be broken by an error, so each call makes its own.
  return (name, { jurisdiction, locationHint }, message) => {
    const buckets = environment.require<DurableObjectNamespace<Bucket>>(BUCKETS_NEED);
    return (jurisdiction ? confined(buckets, jurisdiction) : buckets)
      .getByName(name, locationHint && { locationHint })
      .run(message) as ReturnType<Owners>;
  };
}

/** Applies a jurisdiction. Local workerd does not support them, so its error is ignored. Any other error is thrown. */
function confined(
  buckets: DurableObjectNamespace<Bucket>,
  jurisdiction: DurableObjectJurisdiction,
): DurableObjectNamespace<Bucket> {
  try {
    return buckets.jurisdiction(jurisdiction);
  } catch (error) {
    if (error instanceof Error && error.message.includes("not implemented in workerd")) return buckets;
    throw error;
  }
}

/** Undefined without credentials. */
export function analyticsIn(environment: Environment): AnalyticsEngine | undefined {
  const [accountId, token] = [
    environment.secret("ANALYTICS_ACCOUNT_ID"),
    environment.secret("ANALYTICS_TOKEN"),
  ];
  if (!accountId || !token) return undefined;
  return new AnalyticsEngine({
    accountId,
    token,
    dataset: environment.secret("ANALYTICS_DATASET") || "weir",
  });
}

export function readsKv(hooks: Hooks, policy: Policy, kind: EntryKind): boolean {
  return kind === "class"
    ? !hooks.resolveClass && policy.classResolver === "kv"
    : !hooks.multiplier && policy.multiplierResolver === "kv";
}

export function sourcesIn(environment: Environment, hooks: Hooks, policy: Policy): Sources {
  const { name, classResolver, multiplierResolver } = policy;
  const entries = new EntryReader(kvIn(environment));
  const resolveClass = (key: string): unknown => {
    if (hooks.resolveClass) return hooks.resolveClass(key, name);
    return classResolver === "kv"
      ? entries.read("class", key)
      : serviceIn(environment, classResolver ?? "").resolveClass(key);
  };
  const multiplier = (key: string, windowMs: number): unknown => {
    if (hooks.multiplier) return hooks.multiplier(key, windowMs, name);
    return multiplierResolver === "kv"
      ? entries.read("multiplier", key)
      : serviceIn(environment, multiplierResolver ?? "").multiplier(key, windowMs);
  };
  return {
    resolveClass,
    multiplier: hooks.multiplier || multiplierResolver ? multiplier : undefined,
    hasSharedMultiplier: readsKv(hooks, policy, "multiplier"),
    onFailure:
      (kind) =>
      (key, error, { requestId }) => {
        const source = readsKv(hooks, policy, kind) ? "kv" : "resolver";
        const message = `Weir could not look up a ${kind}.`;
        environment.log.error({ source, message, policy: name, key, requestId }, error);
      },
  };
}
