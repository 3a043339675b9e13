/** The count through changes and faults, on real owners. */
import { abortAllDurableObjects } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { describe, expect, test } from "vitest";
import { allowedIn, Isolate, inTurn, service, sleep, times } from "../support/isolate.js";

const KIM = { key: "kim" };
const MONTH = { algorithm: "fixed_window", per: "month" };
const down = () => Promise.reject(new Error("down"));
const leftIn = async (weir, check) =>
  (await weir.check({ ...check, cost: 0 })).limits.map(({ remaining }) => remaining);
const resolvedBy = (config, resolveClass) =>
  new Isolate({ ...config, class_resolver: "TIERS" }, { TIERS: { fetch() {}, resolveClass } });

describe("a change of class", () => {
  const config = {
    rate: 4,
    resolver_cache_ttl: "0",
    classes: {
      monthly: { ...MONTH, rate: 10_000 },
      brief: { rate: 100, per: "1m" },
      shut: { mode: "block" },
    },
  };
  const assign = (name) => env.CLASSES.put("class:kim", name);

  test.each([{}, { type: "local" }, { type: "volatile" }, { type: "global", shards: 4 }])(
    "makes no long wait, and forgets no month, under %j",
    async (more) => {
      const weir = new Isolate({ ...config, ...more });
      await assign("monthly");
      expect(allowedIn(await inTurn(4, () => weir.check({ ...KIM, cost: 2500 })))).toBe(4);
      await assign("brief");
      const refused = await weir.check({ ...KIM, cost: 20 });
      expect(refused).toMatchObject({ class: "brief", allowed: false });
      expect(refused.retryAfterMs).toBeLessThanOrEqual(60_000);
      await weir.idle();
      await abortAllDurableObjects();
      await assign("monthly");
      expect(await weir.remaining(KIM)).toBe(0);
    },
  );

  test("is looked up beside the owner's call once the cache is old", async () => {
    let answer = async () => "monthly";
    const weir = resolvedBy(config, () => answer());
    await weir.check(KIM);
    const reached = Promise.withResolvers();
    weir.calls.length = 0;
    weir.fault = (call) => call().finally(reached.resolve);
    answer = () => reached.promise.then(() => "monthly");
    expect(await weir.check(KIM)).toMatchObject({ remaining: 9998, rateSource: "static" });
    expect(weir.calls).toHaveLength(1);
  });

  test.each([
    ["one period", { ...MONTH, rate: 10 }, { ...MONTH, rate: 100 }, 95],
    ["a smaller limit", { rate: 100, per: "day" }, { rate: 6, per: "day" }, 1],
    ["another period", { ...MONTH, rate: 10 }, { rate: 100, per: "day" }, 95],
    ["a limit that would have refused", { ...MONTH, rate: 2 }, { ...MONTH, rate: 100 }, 95],
    ["shadow", { ...MONTH, rate: 10, mode: "shadow" }, { ...MONTH, rate: 100 }, 95],
    ["slots", { algorithm: "concurrency", rate: 5 }, { algorithm: "concurrency", rate: 6 }, 1],
  ])("is seen by the first check after the cache's time, charged once: %s", async (_how, old, next, left) => {
    const weir = new Isolate({ rate: 1, resolver_cache_ttl: "50ms", classes: { old, next } });
    await assign("old");
    await weir.check({ ...KIM, cost: 2 });
    await assign("next");
    await sleep(60);
    expect(await weir.check({ ...KIM, cost: 3 })).toMatchObject({
      class: "next",
      allowed: true,
      remaining: left,
    });
    expect(await weir.total()).toBe(2);
    expect(await weir.remaining(KIM)).toBe(left);
  });

  test("to a blocked one charges nothing", async () => {
    const weir = new Isolate(config);
    await assign("monthly");
    await weir.check(KIM);
    await assign("shut");
    expect((await weir.check(KIM)).reason).toBe("blocked");
    await assign("monthly");
    expect(await weir.remaining(KIM)).toBe(9999);
  });
});

describe("while the resolver is down, a fresh isolate", () => {
  const tiers = {
    ...MONTH,
    rate: 4,
    classes: { free: { rate: 10_000 }, pro: { rate: 1e6 } },
    default_class: "free",
  };

  test.each([
    {},
    { type: "global", shards: 4 },
    { fail_open: true },
    { mode: "shadow" },
    { dynamic_limits: { enabled: true } },
    { limits: { calls: { algorithm: "concurrency", rate: 5 } } },
  ])("goes by the class that the key last had, under %j", async (more) => {
    const config = { ...tiers, ...more };
    await resolvedBy(config, () => "pro").check({ ...KIM, cost: 20_000 });
    await abortAllDurableObjects();
    const weir = resolvedBy(config, down);
    expect(await weir.check(KIM)).toMatchObject({
      reason: "under_limit",
      class: "pro",
      rateSource: "fallback",
    });
    expect((await leftIn(weir, KIM))[0]).toBe(979_999);
    expect(await weir.check({ key: "new" })).toMatchObject({ allowed: true, class: "free" });
  });

  test("goes by the latest class that any shard has seen", async () => {
    const config = { ...tiers, type: "global", shards: 4 };
    const free = resolvedBy(config, () => "free");
    await inTurn(4, () => free.check({ ...KIM, cost: 2500 }));
    const classes = await inTurn(8, async (at) => {
      await sleep(5);
      await resolvedBy(config, () => (at % 2 ? "free" : "pro")).check(KIM);
      return (await resolvedBy(config, down).call("admin/inspect", KIM)).class;
    });
    expect(classes).toEqual(["pro", "free", "pro", "free", "pro", "free", "pro", "free"]);
  });

  test("goes by the default if that class is gone, and by the resolver once it is back", async () => {
    await resolvedBy(tiers, () => "pro").check(KIM);
    let resolve = down;
    const config = { ...tiers, classes: { free: { rate: 5 }, team: { rate: 50 } }, resolver_cache_ttl: "0" };
    const weir = resolvedBy(config, () => resolve());
    expect(await weir.check(KIM)).toMatchObject({ class: "free", remaining: 3 });
    resolve = () => "team";
    expect(await weir.check(KIM)).toMatchObject({ class: "team", remaining: 47, rateSource: "static" });
  });
});

test("an inline limit with a name has its own state", async () => {
  const weir = new Isolate({ rate: 1 });
  const named = (name) => ({ ...KIM, limit: { name, rate: 5, per: "1h" } });
  await weir.check({ ...named("api"), cost: 4 });
  await weir.check(named(undefined));
  expect(await times(3, (at) => weir.remaining(named(["api", "login", undefined][at])))).toEqual([1, 5, 4]);
});

describe("slots", () => {
  const config = { rate: 1000, per: "day", limits: { calls: { algorithm: "concurrency", rate: 4 } } };
  const gateway = () =>
    new Isolate({ ...config, upstream: "API" }, { API: service(() => new Response("ok")) });

  test("that the gateway released are free after a restart", async () => {
    const weir = gateway();
    for (let round = 0; round < 3; round += 1) {
      expect(await times(4, () => weir.status())).toEqual([200, 200, 200, 200]);
      await expect.poll(async () => (await leftIn(weir))[1]).toBe(4);
    }
    await abortAllDurableObjects();
    expect((await leftIn(gateway()))[1]).toBe(4);
  });

  test.each([
    ["never arrives", down],
    ["loses its reply", (call) => call().then(down)],
  ])("are freed once by a release that %s at first", async (_how, fault) => {
    const weir = gateway();
    await weir.check();
    weir.fault = (call) => (weir.calls.length === 3 ? fault(call) : call());
    await weir.status();
    await weir.idle();
    expect(weir.calls).toHaveLength(4);
    expect(await leftIn(weir)).toEqual([998, 3]);
  });

  test.each([{ cost: 0, costs: { tokens: 400 } }, { cost: 0, hold: true }, { cost: 7 }])(
    "are one for the work %j",
    async (check) => {
      const limits = { tokens: { rate: 1e5 }, calls: { algorithm: "concurrency", rate: 1 } };
      const weir = new Isolate({ rate: 100, limits });
      const decisions = await times(5, () => weir.check(check));
      expect(allowedIn(decisions)).toBe(1);
      await weir.call("settle", { ticket: decisions.find(({ allowed }) => allowed).ticket });
      expect((await weir.check(check)).allowed).toBe(true);
    },
  );
});

test.each([{}, { type: "local" }, { type: "global" }, { type: "global", shards: 4 }, { mode: "shadow" }])(
  "an estimate of 0 gets a ticket under %j",
  async (more) => {
    const weir = new Isolate({ ...MONTH, rate: 1000, ...more });
    const { ticket } = await weir.check({ cost: 0, hold: true });
    const settle = () => weir.call("settle", { ticket, cost: 600 });
    expect([await settle(), await settle()]).toEqual([{ settled: true }, { settled: false }]);
    expect(await weir.remaining()).toBe(400);
  },
);

describe("a restart withholds", () => {
  test("nothing after one batch", async () => {
    const weir = new Isolate({ ...MONTH, rate: 1000 });
    await weir.check(Array(5).fill({ cost: 100 }));
    await abortAllDurableObjects();
    expect(await weir.remaining()).toBe(500);
  });

  test.each(["fixed_window", "sliding_window", "sliding_log", "token_bucket"])(
    "at most a hundredth of a busy month under %s",
    async (algorithm) => {
      const weir = new Isolate({ algorithm, per: "month", rate: 1000 });
      await inTurn(20, () => weir.check({ cost: 25 }));
      await abortAllDurableObjects();
      expect(await weir.remaining()).toSatisfy((left) => left >= 490 && left <= 500);
    },
  );

  test("no large refund of a month", async () => {
    const routes = [{ path: "/*", cost: 100, free_statuses: [500] }];
    const API = service(() => new Response("", { status: 500 }));
    const weir = new Isolate({ ...MONTH, rate: 1000, upstream: "API", routes }, { API });
    await inTurn(8, () => weir.status());
    await expect.poll(() => weir.remaining()).toBe(1000);
    await abortAllDurableObjects();
    expect(await weir.remaining()).toBeGreaterThanOrEqual(990);
  });
});

describe("under shards", () => {
  const sharded = (more) => new Isolate({ ...MONTH, rate: 1000, type: "global", shards: 4, ...more });

  test.each(["fixed_window", "sliding_window", "token_bucket"])(
    "an excess counts against the whole of a %s",
    async (algorithm) => {
      const { ticket } = await sharded({ algorithm }).check({ cost: 10, hold: true });
      await sharded({ algorithm }).call("settle", { ticket, cost: 1000 });
      expect(allowedIn(await times(8, () => sharded({ algorithm }).check()))).toBe(0);
    },
  );

  test("so does one that an upstream states, on a named limit", async () => {
    const API = service(() => new Response("", { headers: { "weir-cost": "tokens=900" } }));
    const limits = { tokens: { ...MONTH, rate: 1000 } };
    const weir = new Isolate(
      { ...MONTH, rate: 80, type: "global", shards: 4, limits, upstream: "API" },
      { API },
    );
    await weir.status();
    await weir.idle();
    expect(await leftIn(weir)).toEqual([79, 100]);
  });

  test("so do excesses that are settled at once", async () => {
    for (let round = 0; round < 6; round += 1) {
      const key = `k${round}`;
      const holds = await times(3, () => sharded().check({ key, hold: true }));
      await times(3, (at) =>
        sharded().call("settle", { ticket: holds[at].ticket, cost: [300, 330, 370][at] }),
      );
      expect(await sharded().remaining({ key })).toBe(0);
    }
  });

  test("so does one on a count that was begun with one owner of a shard's size", async () => {
    await sharded({ rate: 250, shards: 1 }).check();
    const { ticket } = await sharded().check({ cost: 0, hold: true });
    await sharded().call("settle", { ticket, cost: 999 });
    expect(await sharded().remaining()).toBe(0);
  });

  test("a bucket's debt is repaid at the whole key's rate", async () => {
    const weir = sharded({ algorithm: "token_bucket", per: "1h" });
    const { ticket } = await weir.check({ hold: true });
    await weir.call("settle", { ticket, cost: 3000 });
    expect(((await weir.check()).retryAfterMs / 3_600_000).toFixed(1)).toBe("2.0");
  });

  test.each(["fixed_window", "sliding_window", "token_bucket"])(
    "a cost that fits only in pieces passes a %s, and no more",
    async (algorithm) => {
      const decisions = await inTurn(7, () => sharded({ algorithm }).check({ cost: 150 }));
      expect(decisions.map(({ allowed }) => allowed)).toEqual([true, true, true, true, true, true, false]);
      expect(await sharded({ algorithm }).remaining()).toBe(100);
    },
  );

  test("one isolate can spend all of a quota in large costs", async () => {
    const weir = sharded();
    expect(allowedIn(await inTurn(12, () => weir.check({ cost: 100 })))).toBe(10);
  });
});

describe("an owner that answers late under fail_open ends with what the requests cost", () => {
  const config = { ...MONTH, rate: 100, fail_open: true, timeout: "100ms" };
  const fresh = (more) => new Isolate({ ...config, ...more, timeout: "10s" });

  /** An isolate that gets no reply until `catchUp`, though each call reaches its owner. */
  function slow(more, bindings) {
    const weir = new Isolate({ ...config, ...more }, bindings);
    const replies = Promise.withResolvers();
    weir.fault = (call) => call().then((reply) => replies.promise.then(() => reply));
    const catchUp = async () => {
      replies.resolve();
      await weir.idle();
    };
    return Object.assign(weir, { catchUp });
  }

  test("when the isolate refuses two that the owner allowed", async () => {
    const weir = slow();
    weir.fault = (
      (late) => (call) =>
        weir.calls.length === 1 ? down() : late(call)
    )(weir.fault);
    await weir.check({ cost: 70 });
    expect(allowedIn(await inTurn(3, () => weir.check({ cost: 30 })))).toBe(1);
    await weir.catchUp();
    expect(await fresh().remaining()).toBe(70);
  });

  test.each([{}, { mode: "shadow" }])(
    "when the isolate allows one that the owner refused, under %j",
    async (more) => {
      await fresh(more).check({ cost: 80 });
      const weir = slow(more);
      expect(await weir.check({ cost: 30 })).toMatchObject({ allowed: true, rateSource: "degraded" });
      await weir.catchUp();
      expect(await fresh({ ...more, rate: 200 }).remaining()).toBe(90);
    },
  );

  test.each(["before", "after"])("when a ticket is settled %s the answer", async (when) => {
    const more = { limits: { calls: { algorithm: "concurrency", rate: 2 } } };
    const weir = slow(more);
    const { ticket } = await weir.check({ cost: 50 });
    if (when === "after") await weir.catchUp();
    expect(await weir.call("settle", { ticket, cost: 7 })).toEqual({ settled: true });
    await weir.catchUp();
    expect(await leftIn(fresh(more))).toEqual([93, 2]);
  });

  test.each([false, true])(
    "when another isolate settles it, which had failed open too: %s",
    async (hadFailed) => {
      const [weir, other] = [slow(), fresh()];
      if (hadFailed) await Object.assign(other, { fault: down }).check();
      other.fault = undefined;
      const { ticket } = await weir.check({ cost: 50, hold: true });
      await weir.catchUp();
      expect(await other.call("settle", { ticket, cost: 7 })).toEqual({ settled: true });
      await weir.call("settle", { ticket, cost: 7 });
      await weir.idle();
      expect(await fresh().remaining()).toBe(93);
    },
  );

  test("when the gateway's request was free", async () => {
    const more = { limits: { calls: { algorithm: "concurrency", rate: 2 } } };
    const routes = [{ path: "/*", free_statuses: [500] }];
    const API = service(() => new Response("", { status: 500 }));
    const weir = slow({ ...more, routes, upstream: "API" }, { API });
    expect(await weir.status()).toBe(500);
    await weir.catchUp();
    expect(await leftIn(fresh(more))).toEqual([100, 2]);
  });

  test("when the cost exceeds a shard's share", async () => {
    const more = { type: "global", shards: 4 };
    const weir = slow(more);
    const { ticket } = await weir.check({ hold: true });
    await weir.catchUp();
    await weir.call("settle", { ticket, cost: 90 });
    await weir.idle();
    expect(await fresh(more).remaining()).toBe(10);
  });
});
