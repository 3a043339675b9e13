/** Start-up, and the entrance for each request. */

import type { Verbs } from "../api/check/verbs.ts";
import type { ConfigSource } from "../config/document.ts";
import { loadConfig } from "../config/load.ts";
import type { Config } from "../config/model.ts";
import { type BindingNeed, bindingNeeds, secretNeeds } from "../config/needs.ts";
import { newRequestId } from "../log/request-id.ts";
import { isOwnPath, routeOf } from "../policy/routing.ts";
import type { Caller } from "../runtime.ts";
import type { Hooks } from "../types.ts";
import { type Env, Environment } from "./environment.ts";
import { registerWebhooks } from "./outbox-sender.ts";
import { buildParts, type Parts } from "./parts.ts";
import { secretProblems } from "./secrets.ts";

/** One isolate's Weir. Call it only during a request. `env` is the one that came with the request, if any did. */
export interface Assembly {
  verbs(env?: unknown): Verbs;
  fetch(
    request: Request,
    context: Pick<ExecutionContext, "waitUntil">,
    env?: unknown,
  ): Response | Promise<Response>;
}

/**
 * Throws if the config is bad or names a secret that is missing. It touches no Durable Object, KV or service
 * binding, because Cloudflare may check an upload by running the module without them.
 */
export function assemble(
  source: ConfigSource,
  sourceName: string,
  imported: Env,
  hooks: Hooks = {},
): Assembly {
  const environmentFor = (config: Config): Environment =>
    new Environment(
      imported,
      secretNeeds(config).map(({ name }) => name),
      config.log,
    );
  const config = loadConfig(source, sourceName, (loaded, report) => {
    for (const { path, message } of secretProblems(loaded, environmentFor(loaded))) report(path, message);
  });
  const environment = environmentFor(config);
  registerWebhooks(config, environment);

  const needs = bindingNeeds(config, hooks);
  let missing: readonly BindingNeed[] = [];
  let parts: Parts | undefined;
  // The first request builds the parts. They are built again only if a missing binding arrives.
  const partsFor = (env: unknown): Parts => {
    environment.adopt(env);
    if (parts && (missing.length === 0 || !missing.some((need) => environment.find(need)))) return parts;
    missing = needs.filter((need) => !environment.find(need));
    parts = buildParts(config, hooks, environment, { needs, missing });
    return parts;
  };

  return {
    verbs: (env) => partsFor(env).verbs,
    fetch(request, context, env) {
      const { api, gateway } = partsFor(env);
      const routing = routeOf(config, request.method, request.url);
      return isOwnPath(routing.path)
        ? api.fetch(request, new HttpCaller(request, context, undefined))
        : gateway.fetch(request, routing, new HttpCaller(request, context, newRequestId()));
    },
  };
}

/** A class because one is made per request, and the runtime builds `signal` only when it is read. */
class HttpCaller<Id extends string | undefined> implements Caller {
  readonly requestId: Id;
  readonly #request: Request;
  readonly #context: Caller;

  constructor(request: Request, context: Caller, requestId: Id) {
    this.requestId = requestId;
    this.#request = request;
    this.#context = context;
  }

  get signal(): AbortSignal {
    return this.#request.signal;
  }

  waitUntil(work: Promise<unknown>): void {
    this.#context.waitUntil(work);
  }
}
