import { Hono, type MiddlewareHandler } from "hono";
import { HttpError, problem } from "../http/problem.ts";
import type { WorkerLog } from "../log/log.ts";
import { OWN_PREFIX } from "../policy/routing.ts";
import { InputError } from "../policy/unique-key.ts";
import { outliving } from "../runtime.ts";
import { isChange, logChange } from "./changes.ts";
import { ENDPOINTS, type Endpoint, type Services } from "./endpoints.ts";
import { type ApiEnv, jsonBody, requireToken } from "./guards.ts";

interface ApiParts {
  readonly services: Services;
  /** By path under the prefix. They hold no data, and need no token. */
  readonly pages: Readonly<Record<string, () => Response>>;
  /** The current value of a Worker secret, or "" if it is not set. */
  readonly secret: (name: string) => string;
  /** The names of the further admin tokens. */
  readonly namedTokens: () => readonly string[];
  readonly log: WorkerLog;
}

/** Weir's own HTTP routes. */
export function createApi({ services, pages, secret, namedTokens, log }: ApiParts): Hono<ApiEnv> {
  const app = new Hono<ApiEnv>({ strict: false });
  const guards: Record<Endpoint["token"], MiddlewareHandler<ApiEnv>> = {
    none: (_context, next) => next(),
    check: requireToken(secret, ["CHECK_TOKEN", "ADMIN_TOKEN"], namedTokens),
    admin: requireToken(secret, ["ADMIN_TOKEN"], namedTokens),
  };

  const routes = Object.entries(ENDPOINTS).flatMap(([path, all]) => all.map((each) => ({ path, ...each })));
  for (const { path, method, token, answer, isFailure } of routes) {
    app.on(method, OWN_PREFIX + path, guards[token], async (context) => {
      if (method === "POST" && isChange(path) && context.get("tokenName") !== "CHECK_TOKEN") {
        const input = await jsonBody(context);
        const change = async (): Promise<unknown> => {
          const answered = await answer(services, input, context.env);
          logChange(log, { path, input, answer: answered, tokenName: context.get("tokenName") }, services);
          return answered;
        };
        // A client that leaves must not get its change without the line.
        return Response.json(await outliving(context.env, change()));
      }
      if (method === "POST")
        return Response.json(await answer(services, await jsonBody(context), context.env));
      const found = await answer(services, { ...context.req.query() }, context.env);
      return Response.json(found, {
        status: isFailure?.(found) ? 503 : 200,
        headers: { "cache-control": "no-store" },
      });
    });
  }
  for (const [path, page] of Object.entries(pages)) app.get(OWN_PREFIX + path, page);

  app.notFound(({ req }) => {
    const methods = [...new Set(app.routes.flatMap(({ path, method }) => (path === req.path ? method : [])))];
    if (methods.length === 0) return problem(404, "Weir has no such route.");
    const allow = methods.join(", ").replace("GET", "GET, HEAD");
    return problem(405, `Use ${methods.join(" or ")}.`, { headers: { allow } });
  });
  app.onError((error, { req }) => {
    if (error instanceof InputError) return problem(400, error.message, { code: error.code });
    if (error instanceof HttpError) {
      if (error.status >= 500)
        log.error({ source: "api", message: `${req.path} answered ${error.status}.` }, error);
      return problem(error.status, error.message, { code: error.code });
    }
    const message = "Weir failed to handle this request.";
    log.error({ source: "internal", message }, error);
    return problem(500, message);
  });
  return app;
}
