import { Hono, type MiddlewareHandler } from "hono";
import { HttpError, problem } from "../http/problem.ts";
import { OWN_PREFIX } from "../policy/routing.ts";
import { InputError } from "../policy/unique-key.ts";
import { ENDPOINTS, type Endpoint, type Services } from "./endpoints.ts";
import { type ApiEnv, jsonBody, requireToken } from "./guards.ts";

interface ApiParts {
  readonly services: Services;
  /** By path under the prefix. They hold no data, and need no token. */
  readonly pages: Readonly<Record<string, () => Response>>;
  /** The current value of a Worker secret, or "" if it is not set. */
  readonly secret: (name: string) => string;
}

/** Weir's own HTTP routes. */
export function createApi({ services, pages, secret }: ApiParts): Hono<ApiEnv> {
  const app = new Hono<ApiEnv>({ strict: false });
  const guards: Record<Endpoint["token"], MiddlewareHandler<ApiEnv>> = {
    none: (_context, next) => next(),
    check: requireToken(secret, ["CHECK_TOKEN", "ADMIN_TOKEN"]),
    admin: requireToken(secret, ["ADMIN_TOKEN"]),
  };

  const routes = Object.entries(ENDPOINTS).flatMap(([path, all]) => all.map((each) => ({ path, ...each })));
  for (const { path, method, token, answer, isFailure } of routes) {
    app.on(method, OWN_PREFIX + path, guards[token], async (context) => {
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
  app.onError((error) => {
    if (error instanceof InputError) return problem(400, error.message, { code: error.code });
    if (error instanceof HttpError) return problem(error.status, error.message, { code: error.code });
    console.error(error);
    return problem(500, "Weir failed to handle this request.");
  });
  return app;
}
