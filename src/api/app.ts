import { Hono } from "hono";
import { methodNotAllowed } from "hono/method-not-allowed";
import { HttpError, problem } from "../http/problem.ts";
import { InputError } from "../policy/unique-key.ts";
import { type ApiEnv, jsonBody, requireToken } from "./guards.ts";
import type { Verbs } from "./verbs.ts";

export interface ApiParts {
  readonly verbs: Verbs;
  readonly checkToken: string | undefined;
  readonly adminToken: string | undefined;
}

/** True for every spelling of a path under /_weir/, none of which is ever proxied. */
export function isOwnPath(path: string): boolean {
  return /^\/_weir(\/|$)/i.test(path);
}

/** Weir's own HTTP routes. */
export function createApi({ verbs, checkToken, adminToken }: ApiParts): Hono<ApiEnv> {
  const app = new Hono<ApiEnv>({ strict: false });
  const canCheck = requireToken(checkToken, adminToken);
  app.use(
    methodNotAllowed({
      app,
      onMethodNotAllowed: (_context, methods) =>
        problem(405, `Use ${methods.join(" or ")}.`, {}, { allow: methods.join(", ") }),
    }),
  );

  app.get("/_weir/health", (c) => c.json({ status: "ok" }));
  app.post("/_weir/v1/check", canCheck, async (c) => {
    const input = await jsonBody(c);
    return Response.json(
      await (Array.isArray(input) ? verbs.checkMany(input, c.env) : verbs.check(input, c.env)),
    );
  });
  app.post("/_weir/v1/settle", canCheck, async (c) => c.json(await verbs.settle(await jsonBody(c), c.env)));
  app.post("/_weir/v1/reset", canCheck, async (c) => c.json(await verbs.reset(await jsonBody(c), c.env)));

  app.notFound(() => problem(404, "Weir has no such route."));
  app.onError((error) => {
    if (error instanceof InputError) return problem(400, error.message);
    if (error instanceof HttpError) return problem(error.status, error.message);
    console.error(error);
    return problem(500, "Weir failed to handle this request.");
  });
  return app;
}
