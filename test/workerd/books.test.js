// What the admin API says it found, and how it shows what a change of config has stranded.
import { beforeEach, describe, expect, test } from "vitest";
import { exported, MONTHLY, runAlarms, setTime } from "../support/billing.js";
import { Isolate, NOTHING_STORED, stored } from "../support/isolate.js";

const BY_CUSTOMER = { metadata_keys: ["$api_key.customer"], rate: 1000 };
const SELLING = { ...BY_CUSTOMER, limits: { monthly: MONTHLY }, classes: { pro: { rate: 2000 } } };
const ACME = { customer: "acme" };
const admin = (weir, route, fields) => weir.call(`admin/${route}`, { ...ACME, ...fields });
const grant = (weir, amount, id, more) => admin(weir, "credit", { limit: "monthly", amount, id, ...more });

beforeEach(() => setTime("2130-12-15T12:00:00Z"));

describe("known", () => {
  const CALLS = [
    ["inspect", {}],
    ["usage", {}],
    ["block", { duration: "1h" }],
    ["unblock", {}],
    ["terms", { terms: { rate: 5 } }],
    ["credit", { limit: "monthly", amount: 1, id: "1" }],
    ["anchor", { anchor: "2130-12-03" }],
    ["class", { class: "pro" }],
    ["forget", {}],
  ];

  test.each(CALLS)(
    "of %s is true after traffic, a class or an API key, and false after looks",
    async (route, fields) => {
      const weir = new Isolate(SELLING);
      await weir.check({ customer: "traffic" });
      await admin(weir, "class", { customer: "class", class: "pro" });
      await admin(weir, "keys", { customer: "api-key" });
      await weir.check({ customer: "looks", cost: 0 });
      await admin(weir, "inspect", { customer: "looks" });
      const known = [];
      for (const customer of ["traffic", "class", "api-key", "looks", "Traffic"])
        known.push((await admin(weir, route, { ...fields, customer })).known);
      expect(known).toEqual([true, true, true, false, false]);
    },
  );

  test("of a class calls no Durable Object that may not exist", async () => {
    const weir = new Isolate(SELLING);
    await admin(weir, "class", { class: "pro" });
    expect(weir.calls).toEqual([]);
  });

  test("is true if any shard has had traffic", async () => {
    const weir = new Isolate({ ...BY_CUSTOMER, type: "global", shards: 8 });
    for (const customer of ["a", "b", "c"]) {
      await weir.check({ customer });
      expect((await admin(weir, "block", { customer, duration: "1h" })).known).toBe(true);
    }
  });
});

test("a repeated id names the grant that had it, and usage lists each grant once", async () => {
  const weir = new Isolate(SELLING);
  await grant(weir, 50, "pay-1");
  const first = { id: "pay-1", limit: "default.monthly", amount: 50, at: "2130-12-15T12:00:00.000Z" };
  expect(await grant(weir, 70, "pay-1")).toMatchObject({ credit: 50, repeated: true, earlier: first });
  expect(await grant(weir, -80, "back")).toMatchObject({ credit: 0, repeated: false, added: -50 });
  expect((await admin(weir, "usage")).grants).toMatchObject([{ id: "back", amount: -80 }, first]);
});

test("terms say what they replaced, and forget what it erased", async () => {
  const weir = new Isolate(SELLING);
  await admin(weir, "terms", { terms: { rate: 5 } });
  expect((await admin(weir, "terms", { terms: { rate: 9 } })).replaced).toEqual({ rate: 5 });
  await grant(weir, 50, "1");
  await weir.check({ ...ACME, cost: 3 });
  expect((await admin(weir, "forget")).erased).toMatchObject({
    terms: { rate: 9 },
    limits: [{ credit: 50, periods: [{ used: 3 }] }],
  });
  expect(await stored(weir.owner())).toEqual(NOTHING_STORED);
});

test("a date alone is an anchor at midnight in the limit's zone, and a renewal changes nothing", async () => {
  const weir = new Isolate({ ...SELLING, limits: { monthly: { ...MONTHLY, timezone: "America/New_York" } } });
  const anchor = "2130-03-10T05:00:00.000Z";
  expect(await admin(weir, "anchor", { anchor: "2130-03-10" })).toMatchObject({ anchor, changed: true });
  expect(await admin(weir, "anchor", { anchor: "2130-12-10" })).toMatchObject({ anchor, changed: false });
});

test("a look under a new class leaves the row as it was", async () => {
  const weir = new Isolate(SELLING);
  await admin(weir, "class", { class: "pro" });
  await weir.check(ACME);
  await admin(weir, "class", { class: null });
  await runAlarms(weir);
  for (const route of ["inspect", "usage"]) await admin(weir, route);
  await weir.call("admin/customers", {});
  await weir.check({ ...ACME, cost: 0 });
  expect(await exported(weir)).toMatchObject([{ class: "pro", customer: "acme", unit: "requests" }]);
});

describe("after a change of config", () => {
  const prepaid = async () => {
    const weir = new Isolate(SELLING);
    await admin(weir, "class", { class: "pro" });
    await admin(weir, "terms", { terms: { limits: { monthly: { rate: 7 } } } });
    await grant(weir, 500, "1");
    await weir.check(ACME);
    await runAlarms(weir);
  };

  test("a renamed limit and class are shown as stranded, and the credit can be taken off", async () => {
    await prepaid();
    const weir = new Isolate({ ...BY_CUSTOMER, limits: { quota: MONTHLY }, classes: { gold: {} } });
    const warnings = [/^Credit under default.monthly/, /^The terms for default.monthly/, /class "pro"/];
    expect(await admin(weir, "usage")).toMatchObject({
      limits: [
        { name: "default.quota", credit: 0 },
        { name: "default.monthly", credit: 500, retired: true },
      ],
      warnings: warnings.map((pattern) => expect.stringMatching(pattern)),
    });
    await expect(grant(weir, 5, "2")).rejects.toThrow("is not a name under limits");
    expect(await grant(weir, -500, "2")).toMatchObject({ credit: 0, added: -500 });
    // Its usage is still billed, so it stays in view.
    const { limits, warnings: left } = await admin(weir, "usage");
    expect(limits[1]).toMatchObject({ credit: 0, retired: true, periods: [{ used: 1 }] });
    expect(left).toHaveLength(2);
  });

  test("credit stays in its unit, under a retired limit of the same name", async () => {
    await prepaid();
    const weir = new Isolate({ ...SELLING, limits: { monthly: { ...MONTHLY, strategy: "bytes" } } });
    expect(await admin(weir, "usage")).toMatchObject({
      terms: null,
      limits: [
        { unit: "bytes", credit: 0 },
        { unit: "requests", credit: 500, retired: true },
      ],
    });
    expect(await grant(weir, -100, "2", { unit: "requests" })).toMatchObject({ credit: 400, added: -100 });
    expect(await grant(weir, 9, "3")).toMatchObject({ credit: 9, added: 9 });
    await expect(grant(weir, 1, "4", { unit: "money" })).rejects.toThrow("the limit counts bytes");
  });

  test("a policy that has left can be read by its name, and its credit taken off", async () => {
    const old = { policy: "old" };
    const before = new Isolate({ rate: 1, policies: { old: SELLING } });
    await grant(before, 500, "1", old);
    await before.check({ ...ACME, ...old });
    await runAlarms(before);
    const weir = new Isolate(SELLING);
    expect(await admin(weir, "usage", old)).toMatchObject({ limits: [{ credit: 500, retired: true }] });
    expect(await exported(weir, { ...old, key: "$api_key.customer:acme" })).toMatchObject([{ used: 1 }]);
    expect((await grant(weir, -500, "2", old)).credit).toBe(0);
    await expect(grant(weir, 5, "3", old)).rejects.toThrow(/^409/);
  });
});

test("an export that fails names the key", async () => {
  const weir = new Isolate(SELLING);
  await weir.check(ACME);
  await runAlarms(weir);
  weir.fault = () => Promise.reject(new Error("down"));
  await expect(exported(weir)).rejects.toThrow(/^503 .*customer:acme/);
});

test("a Durable Object of release 0.2.0, which reports nothing, still takes each change", async () => {
  const weir = new Isolate(SELLING);
  weir.fault = async () => ({ version: 1, results: [5] });
  expect(await grant(weir, 5, "1")).toEqual({ credit: 5, known: true, repeated: false, added: 5 });
  weir.fault = async () => ({ version: 1, results: [true] });
  expect((await admin(weir, "anchor", { anchor: "2130-12-03" })).anchor).toBe("2130-12-03T00:00:00.000Z");
});
