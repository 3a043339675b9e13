import { evictDurableObject, runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { beforeEach, describe, expect, test, vi } from "vitest";
import { exported, MONTHLY, runAlarms, SELLING, setTime } from "../support/billing.js";
import { Isolate, NOTHING_STORED, stored } from "../support/isolate.js";

const A = { key: "a" };
const KEY = "x-id:a";
const spend = (weir, cost, subject = { metadata: { "x-id": "a" } }) => weir.check({ ...subject, cost });
const monthly = async (weir, subject = { key: KEY }) => (await weir.call("admin/usage", subject)).limits[0];
const indexed = async () => (await env.CLASSES.list({ prefix: "usage:" })).keys.map(({ name }) => name);
const order = (weir, route, fields) => weir.call(`admin/${route}`, { key: KEY, ...fields });

beforeEach(() => setTime("2130-12-15T12:00:00Z"));

describe("usage", () => {
  test("what was spent in a year's last second is there in the next, after an eviction", async () => {
    const weir = new Isolate(SELLING);
    await spend(weir, 5);
    setTime("2130-12-31T23:59:59Z");
    await spend(weir, 70);
    setTime("2131-01-01T00:00:01Z");
    await evictDurableObject(weir.owner());
    expect(await order(weir, "usage")).toMatchObject({
      policy: "default",
      key: KEY,
      class: null,
      terms: null,
      anchor: null,
      undelivered: 0,
      limits: [
        {
          name: "default.monthly",
          credit: 0,
          periods: [
            {
              start: "2131-01-01T00:00:00.000Z",
              end: "2131-02-01T00:00:00.000Z",
              used: 0,
              limit: 100,
              days: {},
            },
            {
              start: "2130-12-01T00:00:00.000Z",
              end: "2131-01-01T00:00:00.000Z",
              used: 75,
              limit: 100,
              days: { "2130-12-15": 5, "2130-12-31": 70 },
            },
          ],
        },
      ],
    });
  });

  test("days are those of the limit's zone, and a period of a day has none", async () => {
    const limits = {
      monthly: { ...MONTHLY, timezone: "Pacific/Auckland" },
      daily: { ...MONTHLY, per: "day" },
    };
    const weir = new Isolate({ ...SELLING, limits });
    await spend(weir, 3);
    const [byMonth, byDay] = (await order(weir, "usage")).limits.map(({ periods }) => periods[0]);
    expect([byMonth.days, byDay.used, byDay.days]).toEqual([{ "2130-12-16": 3 }, 3, undefined]);
  });

  test("a look at a key that was never seen stores nothing, and shows its class's allowance", async () => {
    const weir = new Isolate(SELLING);
    await order(weir, "class", { class: "metered" });
    expect(await order(weir, "usage")).toMatchObject({
      class: "metered",
      limits: [{ periods: [{ used: 0, limit: null }] }],
    });
    expect(await stored(weir.owner())).toEqual(NOTHING_STORED);
  });

  test("a limit that gains history keeps its running count, and enters the index at its next request", async () => {
    await spend(
      new Isolate({ ...SELLING, classes: {}, limits: { monthly: { ...MONTHLY, history: false } } }),
      30,
    );
    const weir = new Isolate(SELLING);
    expect(await exported(weir)).toEqual([]);
    expect((await spend(weir, 1)).remaining).toBe(69);
    await runAlarms(weir);
    expect(await exported(weir)).toMatchObject([{ key: KEY, used: 31 }]);
  });

  test("an ordinary request takes one call, one read of its class and one row, whatever history it has", async () => {
    const weir = new Isolate(SELLING);
    const written = [];
    const visit = async (month) => {
      setTime(Date.UTC(2131, month, 1));
      await spend(weir, 1);
      await runAlarms(weir);
      await runInDurableObject(weir.owner(), (_bucket, { storage }) => {
        vi.spyOn(storage, "setAlarm").mockImplementation(() => written.push("alarm"));
        const put = storage.kv.put.bind(storage.kv);
        vi.spyOn(storage.kv, "put").mockImplementation((name, value) => {
          written.push(`${name} ${JSON.stringify(value).length}`);
          put(name, value);
        });
      });
      setTime(Date.UTC(2131, month, 1, 1));
      [weir.calls, weir.kvReads] = [[], []];
      await spend(weir, 1);
      vi.restoreAllMocks();
      return { calls: weir.calls.length, kvReads: weir.kvReads.length, written: written.splice(0) };
    };
    await visit(0);
    const first = await visit(1);
    expect(first).toEqual({ calls: 1, kvReads: 1, written: [expect.stringMatching(/^record/)] });
    for (const month of [2, 3, 4, 5]) expect(await visit(month)).toEqual(first);
  });

  test.each([undefined, "monthly"])(
    "reset of %s makes whole a limit that has just lost history",
    async (limit) => {
      await spend(new Isolate(SELLING), 60);
      const weir = new Isolate({
        ...SELLING,
        classes: {},
        limits: { monthly: { ...MONTHLY, history: false } },
      });
      await weir.call("reset", { key: KEY, limit });
      expect((await spend(weir, 1)).remaining).toBe(99);
      expect(await exported(weir, { policy: "default", key: KEY })).toMatchObject([{ used: 60 }]);
    },
  );

  test("the check token cannot wipe a month", async () => {
    const weir = new Isolate(SELLING);
    await spend(weir, 60);
    for (const limit of [undefined, "monthly"]) await weir.post("reset", { key: KEY, limit }, "check-token");
    expect((await monthly(weir)).periods[0].used).toBe(60);
    expect((await spend(weir, 41)).reason).toBe("over_limit");
  });

  test.each(["local", "global"])("a policy of type %s has none", async (type) => {
    const weir = new Isolate({ rate: 10, type, ...(type === "global" && { shards: 2 }) });
    expect(await weir.call("admin/usage", A)).toMatchObject({ terms: null, limits: [] });
  });

  test("customer names the key in every route", async () => {
    const weir = new Isolate({ ...SELLING, metadata_keys: ["$api_key.customer"] });
    const acme = { customer: "acme" };
    const { secret } = await weir.call("admin/keys", acme);
    await weir.call("admin/terms", { ...acme, terms: { limits: { monthly: { rate: 3 } } } });
    await weir.call("admin/credit", { ...acme, limit: "monthly", amount: 4, id: "1" });
    await weir.call("admin/anchor", { ...acme, anchor: "2130-12-10" });
    expect(await weir.check({ apiKey: secret, cost: 5 })).toMatchObject({ allowed: true, remaining: 2 });
    expect((await monthly(weir, acme)).periods).toMatchObject([{ end: "2131-01-10T00:00:00.000Z", used: 5 }]);
    await weir.call("admin/forget", acme);
    expect(await weir.remaining({ apiKey: secret })).toBe(100);
  });
});

describe("terms", () => {
  test("apply at once in another isolate, over any class, until they end", async () => {
    const [weir, other] = [new Isolate(SELLING), new Isolate(SELLING)];
    await order(weir, "class", { class: "prepaid" });
    expect((await spend(other, 0)).remaining).toBe(0);
    const terms = {
      rate: 900,
      limits: { monthly: { rate: "unlimited" } },
      until: "2130-12-16T00:00:00.000Z",
    };
    expect(await order(weir, "terms", { terms })).toEqual({
      policy: "default",
      key: KEY,
      terms,
      known: true,
      replaced: null,
      elsewhereWithinMs: 1000,
    });
    expect((await spend(other, 500)).limits).toMatchObject([{ limit: 900 }, { limit: 1e15 }]);
    expect((await order(weir, "usage")).terms).toEqual(terms);

    setTime(terms.until);
    expect((await spend(other, 1)).reason).toBe("over_limit");
    expect(await order(weir, "usage")).toMatchObject({
      terms: null,
      limits: [{ periods: [{ used: 500, limit: 0 }] }],
    });
  });

  test("are stored under volatile, and null leaves nothing of them", async () => {
    const weir = new Isolate({ rate: 5, type: "volatile" });
    await weir.call("admin/terms", { ...A, terms: { rate: 7, burst: 20 } });
    await evictDurableObject(weir.owner());
    expect(await weir.remaining(A)).toBe(20);
    await weir.call("admin/terms", { ...A, terms: null });
    setTime("2130-12-18");
    await runAlarms(weir);
    expect([await stored(weir.owner()), await weir.remaining(A)]).toEqual([NOTHING_STORED, 5]);
  });

  test("lower the floor of a rate that follows demand, as an override does", async () => {
    const weir = new Isolate({ rate: 100, dynamic_limits: { enabled: true, window_configurator: "kv" } });
    await weir.call("admin/multiplier", { ...A, multiplier: 0.5 });
    await weir.call("admin/terms", { ...A, terms: { rate: 10 } });
    expect(await weir.check(A)).toMatchObject({ limit: 10, rateSource: "static" });
  });

  test.each([
    [{}, "terms: must give a rate or a burst"],
    [{ rate: 0 }, "terms.rate: can be 0 only in a limit with history"],
    [{ rate: "unlimited" }, "terms.rate: can be unlimited only in a limit with history"],
    [{ rate: -1 }, "terms.rate: must be at least 0"],
    [{ rate: "$1.0000001" }, "terms.rate: must be money"],
    [{ limits: { montly: { rate: 1 } } }, 'did you mean "monthly"?'],
    [{ limits: { "": { rate: 1 } } }, "is not a name under limits"],
    [{ limits: { monthly: { burst: 1 } } }, "terms.limits.monthly.burst: does not apply to fixed_window"],
    [{ limits: { monthly: { per: "1d" } } }, "terms.limits.monthly.per: unknown field"],
    [{ rate: 1, until: "2130-12-15T12:00:00Z" }, "terms.until: is in the past"],
    [{ rate: 1, until: "2131-01-01T00:00:00" }, "terms.until: must be an ISO 8601"],
    [undefined, "terms: is required"],
  ])("%j are refused before any owner hears of them", async (terms, message) => {
    const weir = new Isolate(SELLING);
    await expect(order(weir, "terms", { terms })).rejects.toThrow(message);
    expect(weir.calls).toEqual([]);
  });

  test.each(["local", "global"])("cannot be set under type %s", async (type) => {
    const setting = new Isolate({ rate: 5, type }).call("admin/terms", { ...A, terms: { rate: 1 } });
    await expect(setting).rejects.toThrow(/^409 .*Terms need durable or volatile/);
  });
});

describe("credit", () => {
  const grant = (weir, amount, id) => order(weir, "credit", { limit: "monthly", amount, id });

  test("ends a refusal at once, counts an id once, and outlasts the period", async () => {
    const weir = new Isolate(SELLING);
    await spend(weir, 100);
    expect((await spend(weir, 1)).allowed).toBe(false);
    expect(await Promise.all([grant(weir, 50, "pi_1"), grant(weir, 50, "pi_1")])).toMatchObject([
      { credit: 50, repeated: false, added: 50 },
      { credit: 50, repeated: true, added: 0 },
    ]);
    expect(await spend(weir, 1)).toMatchObject({ allowed: true, remaining: 49 });

    setTime("2131-01-14T11:00:00Z");
    await evictDurableObject(weir.owner());
    expect(await grant(weir, 50, "pi_1")).toMatchObject({ credit: 49 });
    expect((await spend(weir, 0)).remaining).toBe(149);
    expect(await grant(weir, -1000, "chargeback")).toMatchObject({ credit: 0 });
  });

  test("may be money, and goes to the main limit if none is named", async () => {
    const weir = new Isolate({ ...MONTHLY, rate: 0 });
    expect(await weir.call("admin/credit", { ...A, amount: "$20", id: "1" })).toMatchObject({
      credit: 20_000_000,
    });
    expect(await weir.call("admin/credit", { ...A, amount: "-$0.50", id: "2" })).toMatchObject({
      credit: 19_500_000,
    });
  });

  test("whose reply was lost is given once when it is repeated", async () => {
    const weir = new Isolate(SELLING);
    weir.fault = (call) => call().then(() => Promise.reject(new Error("lost")));
    await expect(grant(weir, 5, "1")).rejects.toThrow(/^503/);
    weir.fault = undefined;
    expect(await grant(weir, 5, "1")).toMatchObject({ credit: 5 });
  });

  test("is a 409 once the key can remember no more ids", async () => {
    const weir = new Isolate(SELLING);
    weir.fault = async () => ({ version: 1, results: [null] });
    await expect(grant(weir, 5, "1")).rejects.toThrow(/^409 .*10000 grants/);
  });

  test.each([
    [{ limit: undefined }, '400 limit: the main limit has no history; give "monthly"'],
    [{ limit: "default.monthly" }, "is not a name under limits"],
    [{ limit: "" }, "is not a name under limits"],
    [{ id: undefined }, "400 id: is required"],
    [{ amount: 1.5 }, "400 amount: must be an integer"],
    [{ amount: "5" }, "400 amount: must be a number"],
    [{ policy: "plain", limit: undefined }, "409 The policy plain has no limit with history"],
  ])("%j is refused", async (fields, message) => {
    const weir = new Isolate({ ...SELLING, policies: { plain: { rate: 1 } } });
    await expect(order(weir, "credit", { limit: "monthly", amount: 5, id: "1", ...fields })).rejects.toThrow(
      message,
    );
    expect(weir.calls).toEqual([]);
  });
});

describe("an anchor", () => {
  test("closes the running period once, and is always counted from the original", async () => {
    const weir = new Isolate(SELLING);
    await spend(weir, 9);
    setTime("2131-01-31T08:00:00Z");
    for (const cost of [1, 2]) {
      const { anchor } = await order(weir, "anchor", { anchor: "2131-01-31T09:00:00+01:00" });
      expect(anchor).toBe("2131-01-31T08:00:00.000Z");
      await spend(weir, cost);
    }
    setTime("2131-03-01");
    expect((await monthly(weir)).periods.map(({ start, end, used }) => [start, end, used].join(" "))).toEqual(
      [
        "2131-02-28T08:00:00.000Z 2131-03-31T08:00:00.000Z 0",
        "2131-01-31T08:00:00.000Z 2131-02-28T08:00:00.000Z 3",
        "2130-12-01T00:00:00.000Z 2131-01-01T00:00:00.000Z 9",
      ],
    );
    await order(weir, "anchor", { anchor: null });
    expect(await order(weir, "usage")).toMatchObject({ anchor: null });
    expect((await monthly(weir)).periods[0].end).toBe("2131-04-01T00:00:00.000Z");
  });

  test("needs a limit with history", async () => {
    const setting = new Isolate({ rate: 1 }).call("admin/anchor", { ...A, anchor: "2130-01-01" });
    await expect(setting).rejects.toThrow(/^409/);
  });

  test("is not before 1970", async () => {
    await expect(order(new Isolate(SELLING), "anchor", { anchor: "0026-01-31" })).rejects.toThrow(
      /^400 anchor/,
    );
  });
});

describe("forget", () => {
  async function customer(bindings) {
    const weir = new Isolate(SELLING, bindings);
    await order(weir, "class", { class: "metered" });
    await spend(weir, 7);
    await order(weir, "credit", { limit: "monthly", amount: 5, id: "1" });
    await order(weir, "terms", { terms: { rate: 5 } });
    await order(weir, "block", { duration: "forever" });
    await runAlarms(weir);
    expect(await indexed()).toEqual([`usage:default:${KEY}`]);
    return weir;
  }

  test("empties the owner and the index, leaves the class, and lets the key begin again", async () => {
    const weir = await customer();
    for (const _ of [1, 2]) expect(await order(weir, "forget")).toMatchObject({ key: KEY, forgotten: true });
    expect([await stored(weir.owner()), await indexed()]).toEqual([NOTHING_STORED, []]);
    await spend(weir, 2);
    await runAlarms(weir);
    expect(await exported(weir)).toMatchObject([{ key: KEY, class: "metered", used: 2 }]);
  });

  test("leaves nothing of a key that is busy", async () => {
    const weir = new Isolate({ ...MONTHLY, rate: 1_000_000 });
    for (let ms = 0; ms < 1500; ms += 50) {
      setTime(Date.parse("2130-12-15T12:00:00Z") + ms);
      await weir.check(A);
    }
    await weir.call("admin/forget", A);
    expect(await stored(weir.owner())).toEqual(NOTHING_STORED);
  });

  test.each([1, 2])("that fails at the owner's call %i leaves the history in the index", async (failing) => {
    const weir = await customer();
    let calls = 0;
    weir.fault = (call) => (++calls === failing ? Promise.reject(new Error("down")) : call());
    await expect(order(weir, "forget")).rejects.toThrow(/^503/);
    setTime("2130-12-15T12:01:00Z");
    await runAlarms(weir);
    expect(await exported(weir)).toMatchObject([{ key: KEY, used: 7 }]);
    await order(weir, "forget");
    expect([await stored(weir.owner()), await indexed()]).toEqual([NOTHING_STORED, []]);
  });

  test("erases nothing if KV fails", async () => {
    await customer();
    const CLASSES = {
      get: async () => null,
      getWithMetadata: async () => ({ value: null }),
      put() {},
      delete: () => Promise.reject(new Error("500")),
    };
    const weir = new Isolate(SELLING, { CLASSES });
    await expect(order(weir, "forget")).rejects.toThrow(/^503 KV/);
    expect((await monthly(weir)).credit).toBe(5);
  });

  test.each([
    ["has left the config", {}],
    ["is now local", { policies: { old: { type: "local", rate: 1 } } }],
  ])("reaches a key whose policy %s", async (_what, now) => {
    const before = new Isolate({ rate: 1, policies: { old: MONTHLY } });
    await before.check({ ...A, policy: "old" });
    await runAlarms(before);
    const weir = new Isolate({ rate: 1, ...now });
    await expect(weir.call("admin/forget", { ...A, policy: "odd" })).rejects.toThrow("is not a policy");
    await weir.call("admin/forget", { ...A, policy: "old" });
    expect([await stored(before.owner()), await indexed()]).toEqual([NOTHING_STORED, []]);
  });
});
