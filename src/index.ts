import { env } from "cloudflare:workers";
import bundledConfig from "../limits.yaml";
import { limiterEntrypoint } from "./api/check/entrypoint.ts";
import { ConfigError } from "./config/problems.ts";
import { type Assembly, assemble } from "./worker/assemble.ts";
import type { Env } from "./worker/environment.ts";

/** Defined by `npm start` alone. */
declare const IS_LOCAL_RUN: true | undefined;

// At module scope, so that a bad config stops start-up, and with it the deploy.
const weir = start();

export { Bucket } from "./worker/bucket.ts";
export const Limiter = limiterEntrypoint(weir.verbs);
export default {
  fetch: (request, current, context) => weir.fetch(request, context, current),
} satisfies ExportedHandler;

function start(): Assembly {
  const { WEIR_CONFIG } = env as Env;
  if (WEIR_CONFIG) return assemble(WEIR_CONFIG, "WEIR_CONFIG", env);
  try {
    return assemble(bundledConfig, "limits.yaml", env);
  } catch (error) {
    if (typeof IS_LOCAL_RUN === "undefined" || !(error instanceof ConfigError)) throw error;
    // Until the next save, every caller is told what is wrong.
    return {
      verbs(): never {
        throw error;
      },
      fetch: () => new Response(`${error.message}\n`, { status: 500 }),
    };
  }
}
