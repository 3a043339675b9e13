import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { BUNDLE_DIR } from "../support/deployment.js";
import {
  countOf,
  inTurn,
  QUITTER,
  scratchDirectory,
  sleep,
  startWeir,
  statusOf,
  times,
} from "../support/system.js";

describe("start-up", () => {
  test("with the shipped config gives an anonymous client a 429 within 30 requests", async () => {
    const { url } = await startWeir();
    expect(await inTurn(30, () => statusOf(url))).toContain(429);
  });

  test("finds no local token in the bundle or in wrangler.toml", () => {
    for (const file of [join(BUNDLE_DIR, "index.js"), "wrangler.toml"])
      expect(readFileSync(file, "utf8")).not.toMatch(/local-(check|admin)/);
  });

  test.each(["rate: 7", '{"rate": 7}', { rate: 7 }])("takes WEIR_CONFIG as %j", async (config) =>
    expect(await (await startWeir(config)).remaining()).toBe(7),
  );

  test("stops at a bad config, with its path and line", async () => {
    const said = [];
    const started = startWeir("rate: 1\nbrust: 2", {
      handleStructuredLogs: ({ message }) => said.push(message),
    });
    const error = await started.catch((caught) => caught);
    expect(`${error.message}${said}`).toContain('line 2: brust: unknown field; did you mean "burst"?');
  });

  test("needs only vars and secrets, and a request then gets a 503 whose log names the binding", async () => {
    const said = [];
    const { url } = await startWeir(
      { rate: 1, classes: { pro: {} }, routes: [{ path: "/api", upstream: "API" }] },
      {
        weir: { durableObjects: {}, kvNamespaces: [], analyticsEngineDatasets: {} },
        handleStructuredLogs: ({ message }) => said.push(message),
      },
    );
    expect([await statusOf(`${url}/_weir/health`), await statusOf(url)]).toEqual([200, 503]);
    await expect.poll(() => said.join()).toContain("binding named BUCKETS");
  });

  test("with a Bucket that has no SQLite leaves the admin health route failing", async () => {
    const weir = { durableObjects: { BUCKETS: { className: "Bucket", useSQLite: false } } };
    const { url } = await startWeir({ rate: 1 }, { weir, handleStructuredLogs() {} });
    const headers = { authorization: "Bearer admin-token" };
    const response = await fetch(`${url}/_weir/v1/admin/health`, { headers });
    expect([response.status, (await response.json()).checks[0]]).toMatchObject([
      503,
      { name: "durable_object", ok: false, detail: expect.stringContaining("SQLite") },
    ]);
  });

  test("accepts a placement that local workerd cannot honour", async () =>
    expect(
      await statusOf((await startWeir({ rate: 1, jurisdiction: "eu", location_hint: "weur" })).url),
    ).toBe(200));
});

describe("exactness", () => {
  test("300 parallel requests against 40 admit 40, and the count survives eviction and a restart", async () => {
    const options = { resourcePersistencePath: scratchDirectory() };
    const first = await startWeir({ rate: 40, per: "day" }, options);
    const statuses = await times(300, () => statusOf(first.url));
    expect([countOf(200, statuses), countOf(429, statuses)]).toEqual([40, 260]);

    const [id] = await first.miniflare.listDurableObjectIds("Bucket", "weir");
    await first.miniflare.unsafeEvictDurableObject("weir", "Bucket", { id });
    expect(await first.remaining()).toBe(0);
    await first.stop();
    expect(await (await startWeir({ rate: 45, per: "day" }, options)).remaining()).toBe(5);
  });

  test("a process killed under load forgets nothing it admitted, and withholds about a second at most", async () => {
    const config = { algorithm: "fixed_window", start: "first_hit", rate: 1e6, per: "day" };
    const options = { resourcePersistencePath: scratchDirectory() };
    const { url } = await startWeir(config, options);
    const admittedAtMs = [];
    const load = times(16, async () => {
      while ((await statusOf(url).catch(() => 0)) === 200) admittedAtMs.push(Date.now());
    });
    await sleep(2500);
    execFileSync("pkill", ["-KILL", "-P", String(process.pid), "workerd"]);
    await load;

    const spent = 1e6 - (await (await startWeir(config, options)).remaining());
    const within = (fromMs) => admittedAtMs.filter((ms) => ms >= fromMs && ms < fromMs + 1200).length;
    expect(admittedAtMs.length).toBeGreaterThan(16);
    expect(spent).toBeGreaterThanOrEqual(admittedAtMs.length);
    expect(spent - admittedAtMs.length).toBeLessThanOrEqual(Math.max(...admittedAtMs.map(within)) + 32);
  });
});

test("a leader that disconnects from a slow owner strands nobody", async () => {
  const slow = {
    name: "slow",
    script: `
      import { DurableObject } from "cloudflare:workers";
      export default {};
      export class Slow extends DurableObject {
        async run(message) {
          await scheduler.wait(600);
          return this.env.REAL.getByName("one").run(message);
        }
      }`,
    durableObjects: {
      REAL: { className: "Bucket", scriptName: "weir", useSQLite: true },
      SELF: { className: "Slow", useSQLite: true },
    },
  };
  const weir = {
    durableObjects: {
      BUCKETS: { className: "Slow", scriptName: "slow", useSQLite: true },
      REAL: { className: "Bucket", useSQLite: true },
    },
  };
  const { urls } = await startWeir(
    { rate: 1000, per: "day", timeout: "20s" },
    { weir, others: [slow, QUITTER] },
  );
  await statusOf(urls.weir);
  // The first quitter's call is out, and the second is next in line to lead.
  const quitters = times(2, async () => (await fetch(urls.quitter)).json());
  await sleep(100);
  const others = times(20, () => statusOf(urls.weir));
  await statusOf(`${urls.quitter}/hang-up`);
  expect([await quitters, await others]).toEqual([["gone", "gone"], Array(20).fill(200)]);
});

test("other Workers reach Limiter, and serve as resolver and upstream, over service bindings", async () => {
  const other = {
    name: "other",
    serviceBindings: { LIMITER: { name: "weir", entrypoint: "Limiter" } },
    script: `
      import { WorkerEntrypoint } from "cloudflare:workers";
      export default class extends WorkerEntrypoint {
        resolveClass() { return "pro"; }
        async fetch(request) {
          if (request.method === "GET") return new Response("from the upstream");
          const [verb, input] = await request.json();
          return Response.json(await this.env.LIMITER[verb](input).catch((error) => error.message));
        }
      }`,
  };
  const config = {
    rate: 1,
    per: "day",
    classes: { pro: { rate: 10 } },
    class_resolver: "OTHER",
    upstream: "OTHER",
  };
  const { url, urls } = await startWeir(config, {
    weir: { serviceBindings: { OTHER: "other" } },
    others: [other],
  });
  const rpc = async (...call) =>
    (await fetch(urls.other, { method: "POST", body: JSON.stringify(call) })).json();

  expect(await (await fetch(url)).text()).toBe("from the upstream");
  const { ticket, ...decision } = await rpc("check", { cost: 5, hold: true });
  expect(decision).toMatchObject({ class: "pro", remaining: 4 });
  expect(await rpc("settle", { ticket, cost: 1 })).toEqual({ settled: true });
  expect(await rpc("checkMany", [{ cost: 8 }, {}])).toMatchObject([{ allowed: true }, { allowed: false }]);
  await rpc("reset", {});
  expect(await rpc("check", { cost: 0 })).toMatchObject({ remaining: 10 });
  expect(await rpc("check", { cost: -1 })).toContain("cost: must be at least 0");
});
