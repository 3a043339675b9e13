import { env } from "cloudflare:workers";
import { SignJWT } from "jose";
import { afterEach, describe, expect, test, vi } from "vitest";
import { version } from "../../package.json";
import { AdminClient } from "../../src/client/admin.ts";
import { assemble } from "../../src/worker/assemble.ts";
import { outboxSenderIn } from "../../src/worker/outbox-sender.ts";
import { Isolate, NOTHING_STORED, service, stored } from "../support/isolate.js";

const TIERS = { rate: 5, classes: { pro: { rate: 9 } } };
const HISTORY = { algorithm: "fixed_window", rate: 5, per: "month", history: true };
const ANALYTICS = { ANALYTICS_ACCOUNT_ID: "account1", ANALYTICS_TOKEN: "analytics-1" };
const CONTEXT = { waitUntil() {} };
const bearing = (token) => ({ headers: { authorization: `Bearer ${token}` } });
const healthOf = (weir, token = "admin-token") =>
  new AdminClient({
    url: "https://api.test",
    token,
    fetch: (url, init) => weir.fetch(new URL(url).pathname, init),
  }).health();
const failuresOf = async (weir) => (await healthOf(weir)).checks.filter(({ ok }) => !ok);

afterEach(() => {
  vi.restoreAllMocks();
  vi.useRealTimers();
});

test("start-up reads no binding", () => {
  const read = [];
  const watched = new Proxy({}, { get: (_target, name) => void read.push(name) });
  assemble(
    { ...HISTORY, classes: { pro: {} }, class_resolver: "TIERS", upstream: "API" },
    "The config",
    watched,
  );
  expect(read.filter((name) => !/_TOKEN$|^ANALYTICS_/.test(name))).toEqual([]);
});

describe("a missing binding", () => {
  test.each([
    [{ rate: 1 }, "BUCKETS"],
    [{ rate: 1, fail_open: true }, "BUCKETS"],
    [{ rate: 1, mode: "shadow" }, "BUCKETS"],
    [TIERS, "CLASSES"],
    [HISTORY, "CLASSES"],
    [{ rate: 1, metadata_keys: ["$api_key.customer"] }, "CLASSES"],
    [{ ...TIERS, class_resolver: "TIERS" }, "TIERS"],
    [{ rate: 1, upstream: "API" }, "API"],
  ])("under %j is a 503 that charges nothing, and the log and health name %s", async (config, name) => {
    const log = vi.spyOn(console, "error").mockImplementation(() => {});
    const weir = new Isolate(config, { [name]: undefined });
    expect([await weir.status("/", bearing("k")), await weir.status("/", bearing("k"))]).toEqual([503, 503]);
    expect(weir.calls).toEqual([]);
    expect(log.mock.calls).toEqual([
      [
        expect.objectContaining({
          event: "error",
          message: expect.stringContaining(`binding named ${name}`),
        }),
      ],
    ]);
    expect(await failuresOf(weir)).toMatchObject([{ detail: expect.stringContaining(name) }]);
  });

  test("fails only the requests that need it", async () => {
    const weir = new Isolate(
      { rate: 5, type: "local", policies: { paid: HISTORY } },
      { BUCKETS: undefined, CLASSES: undefined },
    );
    expect([await weir.status("/"), await weir.status("/_weir/health")]).toEqual([200, 200]);
    for (const check of [{ policy: "paid" }, { limit: { rate: 1 } }])
      expect((await weir.post("check", check)).status).toBe(503);
    expect(await weir.status("/_weir/v1/admin/usage", bearing("admin-token"))).toBe(503);
  });
});

describe.each(["the imported env", "a request's env"])("a secret that changes in %s", (where) => {
  /** A Weir with a call that replaces secrets. The `env` that is not named keeps its old values. */
  function start(config, secrets) {
    const imported = { BUCKETS: env.BUCKETS, ...secrets };
    let passed = { ...imported };
    const weir = assemble({ rate: 100, type: "local", ...config }, "The config", imported);
    return {
      fetch: async (path, init) => weir.fetch(new Request(`https://api.test${path}`, init), CONTEXT, passed),
      change(changes) {
        if (where === "the imported env") Object.assign(imported, changes);
        else passed = { ...passed, ...changes };
      },
    };
  }

  test.each([
    ["ADMIN_TOKEN", "admin/config"],
    ["CHECK_TOKEN", "LiveCheck"],
  ])("applies to %s, as does its removal", async (name, route) => {
    const weir = start({}, { [name]: "old" });
    const statuses = () =>
      Promise.all(
        ["old", "new"].map(async (token) => (await weir.fetch(`/_weir/v1/${route}`, bearing(token))).status),
      );
    expect(await statuses()).toEqual([200, 401]);
    weir.change({ [name]: "new" });
    expect(await statuses()).toEqual([401, 200]);
    weir.change({ [name]: undefined });
    expect(await statuses()).toEqual([401, 401]);
  });

  test("applies to JWTs and upstream headers", async () => {
    const config = {
      jwt: { secret: "JWT", algorithms: "HS256" },
      upstream: "API",
      upstream_headers: { "x-said": `\${secret.ORIGIN} \${jwt.sub}` },
    };
    const API = service((request) => new Response(request.headers.get("x-said")));
    const weir = start(config, { JWT: "old", ORIGIN: "one", API });
    const said = async (secret) => {
      const jwt = new SignJWT({ sub: "kim" }).setProtectedHeader({ alg: "HS256" }).setExpirationTime("1h");
      return (await weir.fetch("/", bearing(await jwt.sign(new TextEncoder().encode(secret))))).text();
    };
    expect(await said("old")).toBe("one kim");
    weir.change({ JWT: "new", ORIGIN: "two" });
    expect([await said("old"), await said("new")]).toEqual(["two", "two kim"]);
  });

  test("applies to Analytics Engine", async () => {
    const sent = vi.spyOn(globalThis, "fetch").mockImplementation(async () => Response.json({ data: [] }));
    const weir = start({}, { ADMIN_TOKEN: "a" });
    const source = async () =>
      (await (await weir.fetch("/_weir/v1/admin/traffic", bearing("a"))).json()).source;
    expect(await source()).not.toBe("analytics_engine");
    weir.change(ANALYTICS);
    expect(await source()).toBe("analytics_engine");
    expect(sent.mock.lastCall[1].headers.authorization).toBe("Bearer analytics-1");
  });

  test("applies to the webhooks of a Durable Object that is already running", async () => {
    const sent = vi.spyOn(globalThis, "fetch").mockImplementation(async () => new Response());
    const secrets = { HOOK: `whsec_${btoa("old")}` };
    const weir = start(
      { ...HISTORY, type: "durable", webhook: { url: "https://hook.test", secret: "HOOK" } },
      secrets,
    );
    const courier = outboxSenderIn(secrets);
    weir.change({ HOOK: `whsec_${btoa("new")}` });
    await weir.fetch("/_weir/health");
    const period = { name: "", startMs: 0, endMs: 1, used: 1, allowance: 5 };
    await courier(
      { serial: 1, createdAtMs: 0, event: { type: "period.closed", period } },
      { policy: "default", key: "k" },
    );
    const { headers, body } = sent.mock.lastCall[1];
    const bytes = (text) => new TextEncoder().encode(text);
    const key = await crypto.subtle.importKey("raw", bytes("new"), { name: "HMAC", hash: "SHA-256" }, false, [
      "sign",
    ]);
    const mac = await crypto.subtle.sign(
      "HMAC",
      key,
      bytes(`${headers["webhook-id"]}.${headers["webhook-timestamp"]}.${body}`),
    );
    expect(headers["webhook-signature"]).toBe(`v1,${btoa(String.fromCharCode(...new Uint8Array(mac)))}`);
  });
});

describe("the admin health route", () => {
  test("calls a Durable Object in each jurisdiction and KV, and stores nothing", async () => {
    const confined = [];
    const BUCKETS = {
      getByName: (name) => env.BUCKETS.getByName(name),
      jurisdiction: (name) => confined.push(name) && env.BUCKETS,
    };
    const weir = new Isolate({ ...TIERS, policies: { eu: { rate: 1, jurisdiction: "eu" } } }, { BUCKETS });
    const checks = ["durable_object", "durable_object:eu", "kv"].map((name) => ({ name, ok: true }));
    expect(await healthOf(weir)).toMatchObject({ ok: true, version, checks });
    expect([confined, weir.kvReads]).toEqual([["eu"], ["health"]]);
    expect(await stored(env.BUCKETS.getByName("health"))).toEqual(NOTHING_STORED);
    expect(await weir.status("/_weir/v1/admin/health", bearing("check-token"))).toBe(401);
  });

  test("passes without KV if the config needs none, and fails if KV does", async () => {
    expect(await failuresOf(new Isolate({ rate: 1 }, { CLASSES: undefined }))).toEqual([]);
    const weir = new Isolate(TIERS, { CLASSES: { get: () => Promise.reject(new Error("down")) } });
    expect(await failuresOf(weir)).toMatchObject([{ name: "kv" }]);
    expect(await weir.status("/_weir/v1/admin/health", bearing("admin-token"))).toBe(503);
  });

  test("gives up on a call that hangs", async () => {
    vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
    const weir = new Isolate({ rate: 1 }, { CLASSES: undefined });
    weir.fault = () => new Promise(() => void vi.advanceTimersByTimeAsync(5000));
    expect(await failuresOf(weir)).toMatchObject([{ detail: expect.stringContaining("within 5 seconds") }]);
  });

  test.each([
    [200, "larger than 8 MiB"],
    [403, "answered 403: (token)"],
  ])("stops reading an endless %i from Analytics Engine", async (status, said) => {
    const cancel = vi.fn();
    const pull = (stream) => stream.enqueue(new TextEncoder().encode("analytics-1".repeat(10_000)));
    vi.spyOn(globalThis, "fetch").mockImplementation(
      async () => new Response(new ReadableStream({ pull, cancel }), { status }),
    );
    const [{ name, detail }] = await failuresOf(new Isolate({ rate: 1 }, ANALYTICS));
    expect([name, cancel.mock.calls.length]).toEqual(["analytics_engine", 1]);
    expect(detail).toContain(said);
    expect(detail).not.toContain("analytics-1");
  });

  const STRONG = "9f3c1e7ab2d84056c7e1f09a3b5d6284";
  test.each([
    [{}, undefined],
    [{ CHECK_TOKEN: "local-check" }, "CHECK_TOKEN"],
    [{ CHECK_TOKEN: "x7Kq2" }, "CHECK_TOKEN"],
    [{ CHECK_TOKEN: "ab".repeat(20) }, "CHECK_TOKEN"],
    [{ CHECK_TOKEN: STRONG }, "same as ADMIN_TOKEN"],
    [{ HOOK: "whsec_c2hvcnQ=" }, "HOOK"],
  ])("warns of weak secrets by name (%j)", async (weak, named) => {
    const secrets = { ADMIN_TOKEN: STRONG, CHECK_TOKEN: undefined, HOOK: `whsec_${btoa(STRONG)}`, ...weak };
    const weir = new Isolate({ ...HISTORY, webhook: { url: "https://hook.test", secret: "HOOK" } }, secrets);
    const { ok, warnings } = await healthOf(weir, STRONG);
    expect([ok, warnings]).toEqual([true, named && [expect.stringContaining(named)]]);
    for (const value of Object.values(weak)) expect(String(warnings)).not.toContain(value);
  });
});
