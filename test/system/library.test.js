import { gzipSync } from "node:zlib";
import { buildSync } from "esbuild";
import { describe, expect, onTestFinished, test } from "vitest";
import { createTestHarness } from "wrangler";
import { createClient } from "../../src/client/index.ts";
import { CLIENT_CONFIG, clientSuite } from "../support/client-suite.js";
import { BUNDLE_DIR, ROOT } from "../support/deployment.js";
import { countOf, inTurn, QUITTER, startOrigin, startWeir, statusOf, times } from "../support/system.js";

const bundle = (contents, options) =>
  buildSync({
    stdin: { contents, resolveDir: ROOT },
    bundle: true,
    format: "esm",
    write: false,
    metafile: true,
    external: ["cloudflare:*"],
    ...options,
  });

test("the whole client is under 8 KB gzipped, and takes in no dependency", () => {
  const { outputFiles, metafile } = bundle('export * from "weir-limiter"', { minify: true });
  expect(gzipSync(outputFiles[0].contents).length).toBeLessThan(8000);
  expect(
    Object.keys(metafile.inputs).filter(
      (path) => !/^dist\/(client\/|http\/(breaker|stated-time))/.test(path),
    ),
  ).toEqual(["<stdin>"]);
});

test("the Worker takes in none of the price data that the command has", () => {
  const hasPrices = (entry) =>
    Object.keys(bundle(`export * from "${entry}"`, { platform: "node" }).metafile.inputs).some((path) =>
      path.includes("genai-prices"),
    );
  expect(["weir-limiter/worker", "./dist/cli/prices/command.js"].map(hasPrices)).toEqual([false, true]);
});

describe("a client over HTTP", () => {
  clientSuite(async () => createClient({ url: (await startWeir(CLIENT_CONFIG)).url, token: "check-token" }));

  test("does not fail open on a wrong token", async () => {
    const client = createClient({ url: `${(await startWeir()).url}/_weir/`, token: "wrong", failOpen: true });
    await expect(client.check()).rejects.toMatchObject({
      kind: "invalid",
      code: "unauthorized",
      status: 401,
    });
  });
});

describe("a Worker built on weir-limiter/worker", () => {
  const start = (source, config) =>
    startWeir(config, { weir: { modules: true, script: bundle(source).outputFiles[0].text } });

  test("runs from WEIR_CONFIG", async () => {
    const { url } = await start(
      'export { default, Bucket, Limiter } from "weir-limiter/worker"',
      "{rate: 1, per: 1h}",
    );
    expect(await inTurn(2, () => statusOf(url))).toEqual([200, 429]);
  });

  test("embeds Weir, with classes and multipliers from its own code", async () => {
    const { url, call } = await start(`
      import { createWeir } from "weir-limiter/worker";
      export { Bucket } from "weir-limiter/worker";
      const weir = createWeir({
        config: { rate: 1, per: "1h", classes: { pro: { rate: 40 } }, dynamic_limits: { enabled: true, min_rate: 1, window_duration: "3660d" } },
        resolveClass: (key) => key === "paid" ? "pro" : null,
        multiplier: async () => 0.5,
      });
      export default {
        fetch: async (request, env, ctx) => request.url.includes("/_weir/")
          ? weir.fetch(request, env, ctx)
          : Response.json(await weir.client(ctx).check({ key: "paid" })),
      };`);
    expect(await (await fetch(url)).json()).toMatchObject({ class: "pro", limit: 20, remaining: 19 });
    expect((await call("check", { key: "paid" })).remaining).toBe(18);
  });
});

test.each(["2026-04-21", "2024-10-14"])(
  "a client over a service binding, dated %s, throws each fault with its code and does not fail open",
  async (compatibilityDate) => {
    const source = `
      import { createClient } from "weir-limiter";
      const failure = (binding, check) =>
        createClient({ binding, failOpen: true }).check(check).catch(({ kind, code, message, cause }) => ({ kind, code, message, sent: cause.code }));
      export default {
        fetch: async (_request, { RIGHT, WRONG }) =>
          Response.json([await failure(RIGHT, { cost: -1 }), await failure(RIGHT, {}), await failure(WRONG, {})]),
      };`;
    const serviceBindings = { RIGHT: { name: "weir", entrypoint: "Limiter" }, WRONG: "weir" };
    const script = bundle(source).outputFiles[0].text;
    const { urls } = await startWeir(
      { rate: 1, metadata_keys: ["x-id"], when_missing: "reject" },
      { others: [{ name: "app", script, serviceBindings, compatibilityDate, compatibilityFlags: [] }] },
    );
    const failures = await (await fetch(urls.app)).json();
    expect(failures).toMatchObject([
      { kind: "invalid", code: "invalid_request", message: "cost: must be at least 0" },
      { kind: "invalid", code: "missing_key", message: "x-id is required" },
      { kind: "invalid", code: "not_weir" },
    ]);
    expect(failures[1].sent).toBe(compatibilityDate > "2026" ? "missing_key" : undefined);
  },
);

describe("limitedFetch in a Worker", () => {
  const source = `
    import { createClient, limitedFetch } from "weir-limiter";
    export default {
      async fetch(request, env, ctx) {
        const partner = limitedFetch(createClient({ binding: env.WEIR }), { key: "default", waitUntil: (freed) => ctx.waitUntil(freed) });
        const response = await partner(env.URL, { signal: request.signal });
        return request.url.endsWith("/status") ? Response.json(response.status) : response;
      },
    };`;

  test.each([
    ["is passed on", "/", async (response) => expect(await response.text()).toBe("first last")],
    ["is never read", "/status", () => {}],
    ["loses its client", "/"],
  ])("holds a slot until the end of a body that %s", async (_how, path, read) => {
    let reply;
    const origin = await startOrigin((_request, response) => {
      reply = response;
      response.write("first ");
    });
    const app = {
      name: "app",
      script: bundle(source).outputFiles[0].text,
      bindings: { URL: origin.url },
      serviceBindings: { WEIR: { name: "weir", entrypoint: "Limiter" } },
    };
    const { urls, remaining } = await startWeir({ algorithm: "concurrency", rate: 1 }, { others: [app] });
    const response = await fetch(urls.app + path, { headers: { "accept-encoding": "identity" } });
    expect(await remaining()).toBe(0);
    if (read) reply.end("last");
    await (read ? read(response) : response.body.cancel());
    // Local workerd notices a closed socket only when it next writes.
    const afterWriting = () => {
      if (!read) reply.write("more");
      return remaining();
    };
    await expect.poll(afterWriting).toBe(1);
  });
});

test("the middleware frees the slot of a client that disconnects before the response", async () => {
  const source = `
    import { Hono } from "hono";
    import { createClient } from "weir-limiter";
    import { rateLimit } from "weir-limiter/hono";
    const client = (c) => createClient({ binding: c.env.WEIR });
    export default new Hono().use(rateLimit({ client, key: () => "default" })).get("/", () => scheduler.wait(600_000));`;
  const app = {
    name: "app",
    script: bundle(source).outputFiles[0].text,
    serviceBindings: { WEIR: { name: "weir", entrypoint: "Limiter" } },
  };
  const others = [app, { ...QUITTER, serviceBindings: { WEIR: "app" } }];
  const { urls, remaining } = await startWeir({ algorithm: "concurrency", rate: 1 }, { others });
  const calling = statusOf(urls.quitter);
  await expect.poll(() => remaining()).toBe(0);
  await Promise.all([calling, statusOf(`${urls.quitter}/hang-up`)]);
  await expect.poll(() => remaining()).toBe(1);
});

describe("the example", () => {
  async function start(name, vars) {
    const workers = [
      { configPath: `examples/${name}/wrangler.toml`, vars },
      { configPath: "wrangler.toml", prebuiltWorkerDir: BUNDLE_DIR },
    ];
    const harness = createTestHarness({ root: ROOT, workers });
    onTestFinished(() => harness.close());
    return (await harness.listen()).url;
  }

  test("hono-app limits each user", async () => {
    const url = await start("hono-app");
    const as = (user) => ({ headers: { "x-user": user } });
    expect(countOf(200, await times(12, () => statusOf(url, as("a"))))).toBe(5);
    expect(await (await fetch(url, as("b"))).json()).toEqual({ remaining: 4 });
  });

  test("outbound stops calling a partner that has answered 429", async () => {
    let calls = 0;
    const partner = await startOrigin((_request, response) =>
      response.writeHead(++calls > 1 ? 429 : 200, { "retry-after": "50" }).end(),
    );
    const url = await start("outbound", { PARTNER_URL: partner.url });
    expect([await inTurn(4, () => statusOf(url)), calls]).toEqual([[200, 429, 503, 503], 2]);
  });
});
