/** `weir-limiter/testing`: runs Weir in memory, for tests that have no Cloudflare runtime. */
import { Billing } from "../api/admin/billing.ts";
import { KnownKeys } from "../api/admin/known.ts";
import { Verbs } from "../api/check/verbs.ts";
import { AdminClient } from "../client/admin.ts";
import { type Client, type ClientOptions, createInProcessClient } from "../client/client.ts";
import { sha256Of } from "../config/key-part.ts";
import { loadConfig } from "../config/load.ts";
import { asProblem } from "../gateway/gateway.ts";
import { problem } from "../http/problem.ts";
import { hasExpired, type VerifyKey } from "../keys/authenticate.ts";
import { idOf } from "../keys/id.ts";
import { Limiter } from "../limiter/limiter.ts";
import { type Caller, systemClock } from "../runtime.ts";
import type { WeirOptions } from "../types.ts";

export interface MemoryKey {
  readonly customer: string;
  readonly tags?: Record<string, string>;
  /** ISO 8601. */
  readonly expires?: string;
}

export interface MemoryOptions extends WeirOptions, Pick<ClientOptions, "onError"> {
  /** The time in milliseconds, for a test that moves it. Default `Date.now`. */
  readonly now?: () => number;
  /** The valid API keys by secret, which may be any text. Each check reads this, so deleting an entry revokes it. */
  readonly apiKeys?: Readonly<Record<string, MemoryKey>>;
}

/** What an AdminClient can read of one key's usage, and set on it. */
export type MemoryAdmin = Pick<AdminClient, "usage" | "setTerms" | "addCredit" | "setAnchor" | "forget">;

const CALLER: Caller = { waitUntil() {} };

/**
 * Creates a client that keeps its limits in memory. It uses Weir's real validation, rules and algorithms, and shares
 * nothing with other clients. Throws if the config is invalid.
 *
 * @example
 * import { createMemoryClient } from "weir-limiter/testing";
 *
 * let nowMs = 0;
 * const weir = createMemoryClient({ config: { rate: 1, per: "1m" }, now: () => nowMs });
 * await weir.check({ key: "user-42" }); // allowed
 * await weir.check({ key: "user-42" }); // refused
 * nowMs += 60_000;
 * await weir.check({ key: "user-42" }); // allowed
 */
export function createMemoryClient({
  config,
  resolveClass,
  multiplier,
  now,
  apiKeys = {},
  onError,
}: MemoryOptions): Client & { readonly admin: MemoryAdmin } {
  const loaded = loadConfig(config);
  const clock = { ...systemClock, ...(now && { nowMs: now }) };
  const limiter = new Limiter({
    clock,
    sources: ({ name }) => ({
      resolveClass: resolveClass && ((key) => resolveClass(key, name)),
      multiplier: multiplier && ((key, windowMs) => multiplier(key, windowMs, name)),
    }),
  });
  const verifyKey: VerifyKey = async (secret) => {
    const key = Object.hasOwn(apiKeys, secret) ? apiKeys[secret] : undefined;
    if (!key || hasExpired(key.expires, clock.nowMs())) return "unauthorized";
    return { id: idOf(key.customer, sha256Of(secret)), customer: key.customer, tags: key.tags ?? {} };
  };
  const client = createInProcessClient(new Verbs(loaded, limiter, verifyKey).boundTo(CALLER), { onError });
  return Object.assign(client, {
    admin: adminOf(new Billing(loaded, limiter.admin, clock, new KnownKeys(limiter.admin))),
  });
}

/** Builds a real AdminClient whose `fetch` calls `billing`, so that its answers and errors match a deployment's. */
function adminOf(billing: Billing): MemoryAdmin {
  const routes: Record<string, (input: unknown, caller: Caller) => Promise<unknown>> = {
    usage: billing.usage,
    terms: billing.setTerms,
    credit: billing.addCredit,
    anchor: billing.setAnchor,
    forget: billing.forget,
  };
  const fetch = async (url: string, { body }: RequestInit): Promise<Response> => {
    const route = routes[url.slice(url.lastIndexOf("/") + 1)];
    const answering = route?.call(billing, JSON.parse(String(body)), CALLER);
    return (
      answering?.then((answer) => Response.json(answer), asProblem) ??
      problem(404, "The in-memory client has no such route.")
    );
  };
  return new AdminClient({ url: "http://memory", token: "memory", fetch });
}
