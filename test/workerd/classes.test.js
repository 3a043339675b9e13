import { env } from "cloudflare:workers";
import { describe, expect, test } from "vitest";
import { allowedIn, Isolate, inTurn, sleep, times } from "../support/isolate.js";

const TIERS = {
  metadata_keys: ["x-id"],
  rate: 2,
  per: "1h",
  classes: { free: { rate: 1 }, pro: { rate: 10 } },
  default_class: "free",
  overrides: { vip: { rate: 99 } },
};
const A = { key: "x-id:a" };
const resolver = (methods) => ({ TIERS: { fetch() {}, ...methods } });

describe("classes in KV", () => {
  test("come after an override and before the default", async () => {
    const weir = new Isolate(TIERS);
    for (const [id, name] of [
      ["vip", "pro"],
      ["a", "pro\n"],
      ["b", "gone"],
    ])
      await env.CLASSES.put(`class:x-id:${id}`, name);
    const decisions = await weir.check(["vip", "a", "b", "c"].map((id) => ({ metadata: { "x-id": id } })));
    expect(decisions.map(({ sourceKind, limit, class: name }) => [sourceKind, name, limit])).toEqual([
      ["override", null, 99],
      ["class", "pro", 10],
      ["class", "free", 1],
      ["class", "free", 1],
    ]);
  });

  test("cost one read for many checks, a miss too, and no write", async () => {
    const weir = new Isolate(TIERS);
    await times(20, () => weir.check(A));
    await weir.check(A);
    expect(weir.kvReads).toEqual(["class:x-id:a"]);
    expect((await env.CLASSES.list()).keys).toEqual([]);
  });

  test("are read in bulk for a batch of checks", async () => {
    await env.CLASSES.put("class:k149", "pro");
    const weir = new Isolate({ ...TIERS, type: "local" });
    const decisions = await weir.check(Array.from({ length: 250 }, (_none, id) => ({ key: `k${id}` })));
    expect(decisions.filter((decision) => decision.class === "pro")).toMatchObject([{ key: "k149" }]);
    expect(weir.kvReads.map((names) => names.length)).toEqual([100, 100, 50]);
  });

  test("apply once seen, despite a remembered refusal, and keep what was spent", async () => {
    const weir = new Isolate({ ...TIERS, resolver_cache_ttl: "0" });
    expect(allowedIn(await inTurn(3, () => weir.check(A)))).toBe(1);
    await env.CLASSES.put("class:x-id:a", "pro");
    expect(await weir.check(A)).toMatchObject({ allowed: true, remaining: 8 });
  });

  test("can be looked up for a key longer than KV allows", async () => {
    expect(await new Isolate(TIERS).check({ key: "k".repeat(1024) })).toMatchObject({ rateSource: "static" });
  });
});

describe("a resolver service", () => {
  const config = { ...TIERS, class_resolver: "TIERS", timeout: "500ms", resolver_cache_ttl: "0" };

  test.each([
    ["throws", () => Promise.reject(new Error("down"))],
    ["hangs", () => new Promise(() => {})],
  ])("that %s leaves the last known class, else the default, and is counted", async (_how, fail) => {
    let resolveClass = () => "pro";
    const weir = new Isolate(config, resolver({ resolveClass: (key) => resolveClass(key) }));
    expect(await weir.check(A)).toMatchObject({ class: "pro", rateSource: "static" });
    resolveClass = fail;
    expect(await weir.check(A)).toMatchObject({ class: "pro", rateSource: "fallback", allowed: true });
    expect(await weir.check({ key: "new" })).toMatchObject({ class: "free", rateSource: "fallback" });
    expect(await weir.total({}, 6)).toBe(2);
  });
});

describe("dynamic limits", () => {
  const dynamic = (more) => ({
    rate: 1000,
    dynamic_limits: { enabled: true, window_duration: "1s", window_multiplier: 1.5, ...more },
  });
  const nextWindow = () => sleep(1020 - (Date.now() % 1000));

  test("grow after a busy window, in the same call, and count as an escalation", async () => {
    const weir = new Isolate(dynamic());
    await weir.remaining();
    // A window can be missed on a busy machine.
    await expect
      .poll(async () => {
        await nextWindow();
        await weir.check({ cost: 900 });
        await nextWindow();
        return weir.check({ cost: 0 });
      })
      .toMatchObject({ limit: 1350, rateSource: "dynamic" });
    expect(weir.calls.length).toBe(await weir.total());
    expect(await weir.total({ blob7: "success" })).toBeGreaterThan(0);
    expect(await weir.total({ blob7: "skipped" })).toBeGreaterThan(0);
  });

  test.each([
    [{}, 1000],
    [{ a: "0.5" }, 500],
    [{ "*": "0.25" }, 250],
    [{ a: "0.5", "*": "0.25" }, 500],
    [{ a: "0" }, 100],
    [{ a: "-1" }, 1000],
    [{ a: "half" }, 1000],
  ])("read the multiplier from KV: %j allows %i", async (entries, limit) => {
    for (const [key, value] of Object.entries(entries)) await env.CLASSES.put(`multiplier:${key}`, value);
    const weir = new Isolate(dynamic({ window_configurator: "kv", min_rate: 100 }));
    expect((await weir.check({ key: "a" })).limit).toBe(limit);
  });

  test("read it from a service, survive its failure, and skip it under disable_dynamic", async () => {
    const asked = [];
    const multiplier = (...given) => (asked.push(given) === 1 ? 0.5 : Promise.reject(new Error("down")));
    const config = {
      ...dynamic({ window_configurator: "TIERS", min_rate: 1 }),
      overrides: { c: { disable_dynamic: true } },
    };
    const weir = new Isolate(config, resolver({ multiplier }));
    expect(await weir.check({ key: "a" })).toMatchObject({ limit: 500, rateSource: "dynamic" });
    expect(await weir.check({ key: "b" })).toMatchObject({ limit: 1000, rateSource: "fallback" });
    expect(await weir.check({ key: "c" })).toMatchObject({ limit: 1000, rateSource: "static" });
    expect(asked).toEqual([
      ["a", 1000],
      ["b", 1000],
    ]);
    expect(await weir.total({ blob7: "error" })).toBe(1);
  });
});
