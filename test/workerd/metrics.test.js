import { expect, test } from "vitest";
import { Isolate, inTurn, times } from "../support/isolate.js";

test("data points are aggregated, in the documented columns, and add up", async () => {
  const weir = new Isolate({
    rate: 20,
    per: "day",
    classes: { pro: {} },
    default_class: "pro",
    routes: [{ cost: 2 }],
  });
  await times(50, () =>
    weir.status("/", { method: "POST", body: "123", headers: { "content-length": "3" } }),
  );
  const accepted = {
    blob1: "default",
    blob2: "pro",
    blob3: "accepted",
    blob4: "under_limit",
    blob5: "class",
    blob6: "static",
    blob8: "default",
  };
  expect(await inTurn(3, (at) => weir.total(accepted, at + 1))).toEqual([10, 20, 30]);
  expect(await weir.total({ blob3: "refused", blob4: "over_limit" })).toBe(40);
  expect(weir.points.length).toBeLessThanOrEqual(4);
  expect(Math.max(...weir.points.map(({ doubles }) => doubles[7]))).toBeGreaterThan(1);
});

test("a thousand keys in one invocation stay within the platform's limits, and the top key is kept", async () => {
  const weir = new Isolate({ rate: 1000, type: "local" });
  await weir.check(
    Array.from({ length: 1000 }, (_, at) => ({ key: at % 10 ? `${at}${"é".repeat(500)}` : "top" })),
  );
  expect([await weir.total(), await weir.total({ blob8: "top" })]).toEqual([1000, 100]);
  expect(weir.points.length).toBeLessThanOrEqual(250);
  for (const { blobs, doubles, indexes } of weir.points) {
    expect(Math.max(blobs.length, doubles.length)).toBeLessThanOrEqual(20);
    expect(new Blob(blobs).size).toBeLessThanOrEqual(16_000);
    expect(indexes).toEqual(["default"]);
  }
});

test.each([undefined, { writeDataPoint: () => JSON.parse("{") }])(
  "an absent or broken dataset fails no request (%#)",
  async (METRICS) => {
    const weir = new Isolate({ rate: 9 }, { METRICS });
    expect(await weir.status()).toBe(200);
    await weir.idle();
    expect(await weir.status()).toBe(200);
  },
);

test("a request that meets several policies counts once, under the last that it met", async () => {
  const weir = new Isolate({
    rate: 3,
    per: "day",
    policies: { door: { guard: true, type: "local", rate: 5, per: "day" } },
    routes: [{ policy: ["door", "default"] }],
  });
  await inTurn(7, () => weir.status());
  expect([await weir.total(), await weir.total({}, 9)]).toEqual([12, 5]);
  const { rows, busiest } = await weir.get("admin/traffic");
  const once = {};
  for (const { policy, decision, requests, passedOn } of rows)
    once[`${policy} ${decision}`] = (once[`${policy} ${decision}`] ?? 0) + requests - passedOn;
  expect(once).toEqual({
    "door accepted": 0,
    "door refused": 2,
    "default accepted": 3,
    "default refused": 2,
  });
  expect(busiest).toMatchObject([
    { policy: "door", requests: 7 },
    { policy: "default", requests: 5 },
  ]);
});

test("a customer's refusals name the limit with the longest wait, under every policy that counts them", async () => {
  const metadata_keys = ["$api_key.customer"];
  const weir = new Isolate({
    metadata_keys,
    rate: 1,
    per: "1h",
    limits: { yearly: { rate: 1, per: "365d" } },
    policies: { search: { metadata_keys: ["x-index", ...metadata_keys], rate: 1, per: "1h" } },
  });
  const search = { policy: "search", customer: "acme", metadata: { "x-index": "a" } };
  for (const check of [{ customer: "acme" }, { customer: "acme2" }, search])
    await inTurn(3, () => weir.check(check));
  await weir.call("admin/block", { customer: "acme", duration: "1h" });
  await weir.check({ customer: "acme" });
  expect(await weir.total({ blob9: "default.yearly" })).toBe(4);
  for (const subject of [{ customer: "acme" }, search]) {
    const { refusals } = await weir.call("admin/refusals", subject);
    expect(
      refusals.map(({ policy, limit, reason, count }) => `${policy} ${limit} ${reason} ${count}`).sort(),
    ).toEqual([
      "default default.yearly over_limit 2",
      "default null blocked 1",
      "search search over_limit 2",
    ]);
  }
  await expect(weir.call("admin/refusals", { customer: "acme", range: "2h" })).rejects.toThrow("400 range");
});
