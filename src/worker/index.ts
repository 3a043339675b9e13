/** `weir-limiter/worker`: runs Weir as a Worker of its own, or inside yours. */
import { env } from "cloudflare:workers";
import { type LimiterEntrypoint, limiterEntrypoint } from "../api/check/entrypoint.ts";
import { type Client, type ClientOptions, createInProcessClient } from "../client/client.ts";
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

/**
 * Embeds Weir in your Worker, using that Worker's bindings. The Worker must also export `Bucket`.
 *
 * Throws if the config is invalid or names a missing secret. Call it once, at module scope, so that such an error stops
 * the deploy.
 *
 * @example
 * import { createWeir } from "weir-limiter/worker";
 *
 * export { Bucket } from "weir-limiter/worker";
 *
 * const weir = createWeir({ config: { rate: 100, per: "1m" } });
 *
 * export default {
 *   async fetch(request: Request, env: unknown, ctx: ExecutionContext) {
 *     const { allowed } = await weir.client(ctx).check({ key: "user-42" });
 *     return new Response(null, { status: allowed ? 204 : 429 });
 *   },
 * };
 */
export function createWeir({ config, ...hooks }: WeirOptions): Weir {
  const weir = assemble(config, "The config", env, hooks);
  return {
    fetch: async (request, current, context) => weir.fetch(request, context, current),
    Limiter: limiterEntrypoint(weir.verbs),
    client: (context, options) => createInProcessClient(weir.verbs().boundTo(context), options),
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
/**
 * The entrypoint that other Workers call over a service binding. It takes its config from the WEIR_CONFIG var, and
 * needs no token. With `createWeir`, export the `Limiter` that it returns instead.
 *
 * @example
 * export { Bucket, default, Limiter } from "weir-limiter/worker";
 */
export const Limiter: LimiterEntrypoint = /* @__PURE__ */ limiterEntrypoint((current) =>
  standalone().verbs(current),
);
/** Weir as a Worker of its own: the gateway and the routes under /_weir/, configured by the WEIR_CONFIG var. */
const handler: Handler = {
  fetch: async (request, current, context) => standalone().fetch(request, context, current),
};
export default handler;
