import { describe, expect, test } from "vitest";
import { CLEAN_UP_MS } from "../../src/owner/state-store.ts";
import { CONFIGS, dollarsPerMillion } from "../support/ordinary.js";
import { VirtualCloud } from "../support/virtual-bill.js";

describe("ordinary traffic", () => {
  test.each([
    ["rate", 1.4, 2.3],
    ["volatile", 0.55, 1.5],
    ["quota", 1.4, 2.3],
    ["slots", 2.6, 2.5],
    ["shipped", 1.25, 2.1],
  ])("under %s costs at most $%d a million, and waits for %d trips", async (name, dollars, trips) => {
    const cloud = new VirtualCloud(CONFIGS[name]);
    await cloud.introduce(1000);
    const bill = await cloud.bill({ customers: 1000, perSecond: 40, seconds: 60 });
    expect(dollarsPerMillion(bill, bill.requests)).toBeLessThanOrEqual(dollars);
    expect(bill.trips / bill.requests).toBeLessThanOrEqual(trips);
    expect(bill.recorded).toBe(bill.requests);
  });
});

describe("a customer who calls now and then", () => {
  const NOW_AND_THEN = { customers: 1, perSecond: 0.01, seconds: 20_000 };

  test.each(["rate", "quota"])("costs a call and a row under %s, and no timer or clean-up", async (name) => {
    const cloud = new VirtualCloud(CONFIGS[name]);
    await cloud.introduce(1);
    const { requests, ...bill } = await cloud.bill(NOW_AND_THEN);
    expect(bill).toMatchObject({ calls: requests, rows: requests, alarms: 0, awakeSeconds: 0 });
  });

  test("costs only the call under volatile", async () => {
    const { requests, ...bill } = await new VirtualCloud(CONFIGS.volatile).bill(NOW_AND_THEN);
    expect(bill).toMatchObject({ calls: requests, rows: 0, alarms: 0, awakeSeconds: 0, stored: 0 });
  });

  test("never waits for a class, not even the first time in an isolate", async () => {
    const { requests, trips, kvReads } = await new VirtualCloud(CONFIGS.volatile).bill(NOW_AND_THEN);
    expect(kvReads).toBeGreaterThan(requests / 2);
    expect(trips).toBe(requests);
  });
});

test("a one-off visitor costs three rows and an alarm, and leaves nothing after a day", async () => {
  const cloud = new VirtualCloud(CONFIGS.rate);
  await cloud.introduce(10);
  expect(cloud.counts().stored).toBe(10);
  await cloud.clock.run(CLEAN_UP_MS);
  expect(cloud.counts()).toMatchObject({ stored: 0, rows: 30, alarms: 10 });
});

test("a key that is busy in spells writes ahead from its second call, even after eviction", async () => {
  const cloud = new VirtualCloud({ rate: 1e6, per: "1h" });
  const spell = () => cloud.bill({ customers: 1, perSecond: 40, seconds: 2, seed: 987_654 }, 30_000);
  expect((await spell()).rows).toBeGreaterThan(7);
  expect((await spell()).rows).toBeLessThanOrEqual(4);
});
