/** `weir-limiter/testing`: Weir with no Cloudflare around it. */
import { Billing } from "../api/admin/billing.ts";
import { Verbs } from "../api/check/verbs.ts";
import { AdminClient } from "../client/admin.ts";
import { type Client, type ClientOptions, createClient } from "../client/client.ts";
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
  /** By secret, which may be any text. It is read at each check, so a test can delete one to revoke it. */
  readonly apiKeys?: Readonly<Record<string, MemoryKey>>;
}

/** What an AdminClient can read of one key's usage, and set on it. */
export type MemoryAdmin = Pick<AdminClient, "usage" | "setTerms" | "addCredit" | "setAnchor" | "forget">;

const CALLER: Caller = { waitUntil() {} };

/** A client whose limits live in its own memory. Validation, precedence and arithmetic are the real ones. */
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
  const client = createClient({ binding: new Verbs(loaded, limiter, verifyKey).boundTo(CALLER), onError });
  return Object.assign(client, { admin: adminOf(new Billing(loaded, limiter.admin, clock)) });
}

/** The real client with the routes for its `fetch`, so that its answers and errors are those of a deployment. */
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
