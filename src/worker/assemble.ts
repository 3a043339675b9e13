import { createApi, isOwnPath } from "../api/app.ts";
import { Verbs } from "../api/verbs.ts";
import type { ConfigSource } from "../config/document.ts";
import { loadConfig } from "../config/load.ts";
import { Gateway } from "../gateway/gateway.ts";
import { tokenVerifier } from "../gateway/jwt.ts";
import { Limiter } from "../limiter/limiter.ts";
import { Recorder } from "../metrics/recorder.ts";
import { dataPoint } from "../metrics/row.ts";
import { routeOf } from "../policy/routing.ts";
import { type Caller, systemClock } from "../runtime.ts";
import { auditBindings, bindingNamed, type Env, type Hooks, ownersIn, sourcesIn } from "./bindings.ts";

/** One isolate's Weir. */
export interface Assembly {
  readonly verbs: Verbs;
  fetch(request: Request, context: Pick<ExecutionContext, "waitUntil">): Response | Promise<Response>;
}

/** Builds every part, once. Throws if the config is bad or needs a binding that is missing. */
export function assemble(source: ConfigSource, sourceName: string, env: Env, hooks: Hooks = {}): Assembly {
  const config = loadConfig(source, sourceName, (loaded, report) =>
    auditBindings(env, hooks, loaded, report),
  );
  const { jwt } = config;
  const limiter = new Limiter({
    owners: ownersIn(env),
    sources: (policy) => sourcesIn(env, hooks, policy),
    clock: systemClock,
    recorder: new Recorder([(row) => env.METRICS?.writeDataPoint(dataPoint(row))], systemClock),
  });
  const verbs = new Verbs(config, limiter);
  const api = createApi({ verbs, checkToken: env.CHECK_TOKEN, adminToken: env.ADMIN_TOKEN });
  const gateway = new Gateway({
    config,
    limiter,
    service: (name) => bindingNamed(env, name),
    verify: jwt && tokenVerifier(jwt, jwt.secret && bindingNamed<string>(env, jwt.secret)),
  });

  return {
    verbs,
    fetch(request, context) {
      const caller = new HttpCaller(request, context);
      const routing = routeOf(config, request.method, request.url);
      return isOwnPath(routing.path) ? api.fetch(request, caller) : gateway.fetch(request, routing, caller);
    },
  };
}

/** A class because one is made per request, and the runtime builds `signal` only when it is read. */
class HttpCaller implements Caller {
  readonly #request: Request;
  readonly #context: Caller;

  constructor(request: Request, context: Caller) {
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
