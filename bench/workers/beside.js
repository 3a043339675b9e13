/**
 * A contender that counts the trips which a request waits for before its upstream, the service API, is called. That is
 * all the limiter adds when the upstream is slower than the check. Its objects must be behind traced.js.
 */

import { env } from "cloudflare:workers";
import { AsyncLocalStorage } from "node:async_hooks";
import { around, counts } from "./counts.js";
import contender from "./index.js";

export { Bucket, Counts } from "./counts.js";

const current = new AsyncLocalStorage();

export default {
  async fetch(...given) {
    const request = { depth: 0, isAtUpstream: false };
    const response = await current.run(request, () => contender.fetch(...given));
    counts.requests += 1;
    counts.trips += request.depth;
    return response;
  },
};

/** A trip that ends before the upstream is called was waited for. If it wrote, it counts twice. */
async function beforeUpstream(call) {
  const request = current.getStore();
  const { depth } = request;
  const reply = await call();
  if (!request.isAtUpstream) request.depth = Math.max(request.depth, depth + (reply?.hasWritten ? 2 : 1));
  return reply;
}

around(Object.getPrototypeOf(env.CLASSES), ["get"], beforeUpstream);
around(Object.getPrototypeOf(env.BUCKETS), ["getByName"], (getStub) => {
  const stub = getStub();
  const traced = (method) => [method, (...given) => beforeUpstream(() => stub[method](...given))];
  return Object.fromEntries(["run", "update"].map(traced));
});
around(Object.getPrototypeOf(env.API), ["fetch"], (call) => {
  current.getStore().isAtUpstream = true;
  return call();
});
