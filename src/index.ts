import { env } from "cloudflare:workers";
import bundledConfig from "../limits.yaml";
import { limiterEntrypoint } from "./api/entrypoint.ts";
import { assemble } from "./worker/assemble.ts";
import type { Env } from "./worker/bindings.ts";

const { WEIR_CONFIG } = env as Env;
// At module scope, so that a bad config stops start-up, and with it the deploy.
const weir = WEIR_CONFIG
  ? assemble(WEIR_CONFIG, "WEIR_CONFIG", env)
  : assemble(bundledConfig, "limits.yaml", env);

export { Bucket } from "./owner/bucket.ts";
export const Limiter = limiterEntrypoint(() => weir.verbs);
export default { fetch: (request, _env, context) => weir.fetch(request, context) } satisfies ExportedHandler;
