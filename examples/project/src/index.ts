/** Weir as a whole Worker: the gateway, with its API and dashboard under /_weir/. */
import { createWeir } from "weir-limiter/worker";
import config from "../limits.yaml";

// This runs at start-up, so a bad config or a missing secret stops the deploy.
const weir = createWeir({ config });

// The Durable Object that keeps the counts.
export { Bucket } from "weir-limiter/worker";
// Other Workers can check limits through this, over a service binding.
export const Limiter = weir.Limiter;
export default { fetch: weir.fetch } satisfies ExportedHandler;
