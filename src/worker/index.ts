/** `weir-limiter/worker`: Weir as a whole Worker, or as a part of one. */
import { env } from "cloudflare:workers";
import { type LimiterEntrypoint, limiterEntrypoint } from "../api/check/entrypoint.ts";
import { type Client, type ClientOptions, createClient } from "../client/client.ts";
import type { WeirOptions } from "../types.ts";
import { type Assembly, assemble } from "./assemble.ts";
import type { Env } from "./environment.ts";

export type { WeirConfig } from "../config/written.ts";
export type { WeirOptions } from "../types.ts";
export { Bucket } from "./bucket.ts";

interface RequestContext {
  waitUntil(work: Promise<unknown>): void;
}

export interface Handler {
  /** The gateway, and Weir's own routes under /_weir/. */
  fetch(request: Request, env: unknown, context: RequestContext): Promise<Response>;
}

export interface Weir extends Handler {
  /** Export this to let other Workers check over a service binding. */
  readonly Limiter: LimiterEntrypoint;
  /** A client for one request's own checks, with no hop to another Worker. */
  client(context: RequestContext, options?: ClientOptions): Client;
}

/** Call this once, at module scope, so that a bad config stops the deploy. Bindings are the Worker's own. */
export function createWeir({ config, ...hooks }: WeirOptions): Weir {
  const weir = assemble(config, "The config", env, hooks);
  return {
    fetch: async (request, current, context) => weir.fetch(request, context, current),
    Limiter: limiterEntrypoint(weir.verbs),
    client: (context, options) => createClient({ ...options, binding: weir.verbs().boundTo(context) }),
  };
}

/** A missing WEIR_CONFIG is an error only on use, since a Worker that embeds Weir loads this module too. */
function fromEnvironment(): () => Assembly {
  const { WEIR_CONFIG } = env as Env;
  const weir = WEIR_CONFIG ? assemble(WEIR_CONFIG, "WEIR_CONFIG", env) : undefined;
  return () => {
    if (weir) return weir;
    throw new Error("Weir needs a var named WEIR_CONFIG. To give the config in code, use createWeir.");
  };
}

// Marked pure, so that a bundle which uses only createWeir does not build a second Weir.
const standalone = /* @__PURE__ */ fromEnvironment();
export const Limiter: LimiterEntrypoint = /* @__PURE__ */ limiterEntrypoint((current) =>
  standalone().verbs(current),
);
const handler: Handler = {
  fetch: async (request, current, context) => standalone().fetch(request, context, current),
};
export default handler;
