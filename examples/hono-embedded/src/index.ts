/** A Hono app with Weir embedded. Its limits are the policies in limits.yaml. */
import { Hono } from "hono";
import { rateLimit } from "weir-limiter/hono";
import { createWeir } from "weir-limiter/worker";
import config from "../limits.yaml";

// This runs at start-up, so a bad config stops the deploy.
const weir = createWeir({ config });

// Counts by the client's address. Give `key` to count by user.
const limited = rateLimit({ client: (c) => weir.client(c.executionCtx), policy: "default" });

// The Durable Object that keeps the counts.
export { Bucket } from "weir-limiter/worker";

export default new Hono()
  // Weir's dashboard and API, which ask for their own tokens.
  .all("/_weir/*", (c) => weir.fetch(c.req.raw, c.env, c.executionCtx))
  .get("/", limited, (c) => c.json({ remaining: c.get("rateLimit")?.remaining }));
