/**
 * A contender that also counts its objects' timers, and the trips that each request waits for in series. If its upstream
 * is the service API, a trip that ends after that call has begun is not counted, since a slower upstream would hide it.
 */

import { env } from "cloudflare:workers";
import { AsyncLocalStorage } from "node:async_hooks";
import { around, Bucket, counts } from "./counts.js";
import contender from "./index.js";

export { Bucket, Counts } from "./counts.js";

const current = new AsyncLocalStorage();

export default {
  async fetch(...given) {
    const request = { trips: 0, isAtUpstream: false };
    const response = await current.run(request, () => contender.fetch(...given));
    counts.requests += 1;
    counts.trips += request.trips;
    return response;
  },
};

/** Trips that are under way together count once. A reply that waited for a write is two. */
async function travel(call) {
  const request = current.getStore();
  const before = request.trips;
  const reply = await call();
  if (!request.isAtUpstream) request.trips = Math.max(request.trips, before + (reply?.hasWritten ? 2 : 1));
  return reply;
}

function traceTrips() {
  around(env.CLASSES && Object.getPrototypeOf(env.CLASSES), ["get"], travel);
  around(Object.getPrototypeOf(env.BUCKETS), ["get", "getByName"], (getStub) => {
    const stub = getStub();
    return {
      run: (message) => travel(() => stub.run(message)),
      update: (...given) => travel(() => stub.update(...given)),
    };
  });
  around(env.API && Object.getPrototypeOf(env.API), ["fetch"], (call) => {
    current.getStore().isAtUpstream = true;
    return call();
  });
}

function traceObjects() {
  around(Bucket.prototype, ["run", "update"], (call) => {
    const { rows } = counts;
    const mark = (reply) => ({ ...reply, hasWritten: counts.rows > rows });
    const reply = call();
    return reply instanceof Promise ? reply.then(mark) : mark(reply);
  });

  const { setTimeout: set, clearTimeout: clear } = globalThis;
  globalThis.setTimeout = (action, delayMs) => {
    counts.awakeSeconds += delayMs / 1000;
    return { id: set(action, delayMs), dueMs: Date.now() + delayMs };
  };
  globalThis.clearTimeout = ({ id, dueMs }) => {
    counts.awakeSeconds -= Math.max(0, dueMs - Date.now()) / 1000;
    clear(id);
  };
}

if (env.IS_CALLER) traceTrips();
else traceObjects();
