/** `overlap` in front of a real HTTP origin. test/workerd/overlap.test.js has the rules. */
import { once } from "node:events";
import { expect, test } from "vitest";
import { startOrigin, startWeir } from "../support/system.js";

/** A class resolver that answers only when the origin does, which holds the decision back for as long as the test likes. */
const TIERS = `
  import { WorkerEntrypoint } from "cloudflare:workers";
  export default class extends WorkerEntrypoint {
    fetch() { return new Response(); }
    async resolveClass() { return (await fetch(this.env.URL)).text(); }
  }`;

test.for([
  ["open", 200],
  ["closed", 403],
])("a request whose class proves to be %s reaches the origin first, and gets %i", async ([name, status]) => {
  const arrived = Promise.withResolvers();
  const origin = await startOrigin(async ({ url }, response) => {
    if (url === "/class") return response.end(await arrived.promise.then(() => name));
    response.writeHead(200, { "set-cookie": "secret=1" }).write("early");
    arrived.resolve(response);
  });
  const config = {
    upstream: origin.url,
    rate: 100,
    class_resolver: "TIERS",
    classes: { open: {}, closed: { mode: "block" } },
    routes: [{ overlap: true }],
  };
  const others = [{ name: "tiers", script: TIERS, bindings: { URL: `${origin.url}/class` } }];
  const { url } = await startWeir(config, { weir: { serviceBindings: { TIERS: "tiers" } }, others });

  const answering = fetch(url);
  const upstream = await arrived.promise;
  const closing = once(upstream, "close");
  const response = await answering;
  // The origin never ends a refused reply, so only Weir can close that connection.
  if (response.ok) upstream.end();
  await closing;
  const hasReply = [response.headers.has("set-cookie"), (await response.text()).includes("early")];
  expect([response.status, hasReply]).toEqual([status, [response.ok, response.ok]]);
});
