/** A forwarder that also asks of the runtime what a limiting gateway must, as far as its bindings say. */
import { DurableObject } from "cloudflare:workers";

const TO_ORIGIN = ["x-forwarded-proto", "x-forwarded-host", "weir-request-id"];
const TO_CLIENT = [
  "ratelimit",
  "ratelimit-policy",
  "x-ratelimit-limit",
  "x-ratelimit-remaining",
  "x-ratelimit-reset",
  "weir-request-id",
];

const CALLS = {
  rpc: (stub) => stub.run(false),
  write: (stub) => stub.run(true),
  fetch: async (stub) => (await stub.fetch("http://bucket/", { method: "POST", body: "{}" })).json(),
};

export class Bucket extends DurableObject {
  run(writes) {
    if (writes) this.ctx.storage.kv.put("record", Date.now());
  }

  async fetch(request) {
    return Response.json(await request.json());
  }
}

export default {
  async fetch(request, { ORIGIN, ABORTS, CALL, BUCKETS }) {
    if (CALL) await CALLS[CALL](BUCKETS.getByName(request.headers.get("x-customer-id")));
    const headers = new Headers(request.headers);
    for (const name of TO_ORIGIN) headers.set(name, "1");
    const init = { headers };
    let timer;
    if (ABORTS) {
      const controller = new AbortController();
      request.signal.addEventListener("abort", () => controller.abort());
      timer = setTimeout(() => controller.abort(), 30_000);
      init.signal = controller.signal;
    }
    const reply = await fetch(ORIGIN + new URL(request.url).pathname, init);
    if (timer) clearTimeout(timer);
    const response = new Response(reply.body, reply);
    for (const name of TO_CLIENT) response.headers.set(name, "1");
    return response;
  },
};
