/** Servers that last for one test. */
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { deploy, weirWorker } from "./deployment.js";

export * from "./together.js";

export async function startWeir(config, { weir, others = [], ...options } = {}) {
  const { miniflare, urls } = await deploy([weirWorker(config, weir), ...others], options);
  const stop = () => miniflare.dispose().catch(() => {});
  onTestFinished(stop);
  const call = async (route, body) => {
    const init = {
      method: "POST",
      headers: { authorization: "Bearer admin-token" },
      body: JSON.stringify(body),
    };
    return (await fetch(`${urls.weir}/_weir/v1/${route}`, init)).json();
  };
  const remaining = async (check) => (await call("check", { ...check, cost: 0 })).remaining;
  return { miniflare, urls, url: urls.weir, stop, call, remaining };
}

export async function startOrigin(handle) {
  const server = createServer(handle).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return { server, url: `http://127.0.0.1:${server.address().port}` };
}

export async function statusOf(url, init) {
  const response = await fetch(url, init);
  await response.arrayBuffer();
  return response.status;
}

export function scratchDirectory() {
  const directory = mkdtempSync(join(tmpdir(), "weir-"));
  onTestFinished(() => rmSync(directory, { recursive: true, force: true }));
  return directory;
}

/**
 * A Worker that calls Weir and hangs up when told to. Local workerd notices a closed socket only when
 * it next writes, so this is how a test disconnects before the response has begun.
 */
export const QUITTER = {
  name: "quitter",
  serviceBindings: { WEIR: "weir" },
  script: `
    let hangUps = 0;
    export default {
      async fetch(request, env) {
        if (request.url.endsWith("/hang-up")) return Response.json(++hangUps);
        const client = new AbortController();
        const call = env.WEIR.fetch(request, { signal: client.signal }).then(({ status }) => status, () => "gone");
        while (hangUps === 0) await scheduler.wait(5);
        client.abort();
        return Response.json(await call);
      },
    };`,
};
