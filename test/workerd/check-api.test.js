import { describe, expect, test } from "vitest";
import { allowedIn, Isolate, inTurn, times } from "../support/isolate.js";

const HOURLY = { metadata_keys: ["x-id"], rate: 3, per: "1h" };

describe("check", () => {
  test("answers with a whole Decision", async () => {
    expect(await new Isolate(HOURLY).check({ metadata: { "X-Id": "a" } })).toEqual({
      allowed: true,
      reason: "under_limit",
      policy: "default",
      key: "x-id:a",
      class: null,
      sourceKind: "fallback",
      rateSource: "static",
      limit: 3,
      remaining: 2,
      resetAfterMs: 1_200_000,
      retryAfterMs: 0,
      delayMs: 0,
      limits: [{ name: "default", limit: 3, remaining: 2, resetAfterMs: 1_200_000, periodMs: 3_600_000 }],
    });
  });

  test("passes exactly the limit, the last with 0 remaining, and shares its count with the gateway", async () => {
    const weir = new Isolate(HOURLY);
    await weir.status("/", { headers: { "x-id": "a" } });
    const decisions = await inTurn(4, () => weir.check({ key: "x-id:a" }));
    expect(decisions.map(({ allowed, remaining }) => [allowed, remaining])).toEqual([
      [true, 1],
      [true, 0],
      [false, 0],
      [false, 0],
    ]);
  });

  test.each([
    [40, 300],
    [12, 26],
  ])("admits exactly %i of %i parallel checks from three isolates", async (rate, count) => {
    const isolates = [1, 2, 3].map(() => new Isolate({ rate, per: "day" }));
    expect(allowedIn(await times(count, (at) => isolates[at % 3].check()))).toBe(rate);
  });

  test("tells a cost that can never fit from one that must wait", async () => {
    const weir = new Isolate({ rate: 100, per: "1h" });
    expect(await weir.check({ cost: 1000 })).toMatchObject({
      reason: "too_costly",
      retryAfterMs: null,
      remaining: 100,
    });
  });

  test("decides a batch in order, with one or two calls to the owner", async () => {
    const weir = new Isolate(HOURLY);
    const decisions = await weir.check([{ cost: 2 }, { cost: 2 }, { key: "other" }, { cost: 1 }]);
    expect(decisions.map(({ allowed, remaining }) => [allowed, remaining])).toEqual([
      [true, 1],
      [false, 1],
      [true, 2],
      [true, 0],
    ]);
    expect(allowedIn(await weir.check(Array(1000).fill({ key: "many" })))).toBe(3);
    expect(weir.calls.length).toBeLessThanOrEqual(5);
  });

  test("keeps an inline limit's state per key, algorithm and period", async () => {
    const weir = new Isolate(HOURLY);
    const left = async (limit, key = "a") => (await weir.check({ key, limit })).remaining;
    expect(await left({ rate: 5, per: "1h" })).toBe(4);
    expect(await left({ rate: 9, per: "60m", algorithm: "gcra" })).toBe(7);
    expect(await left({ rate: 5, per: "2h" })).toBe(4);
    expect(await left({ rate: 5, per: "1h", algorithm: "sliding_log" })).toBe(4);
    expect(await left({ rate: 5, per: "1h" }, "b")).toBe(4);
    expect(await weir.remaining({ key: "a" })).toBe(3);
  });

  test("keeps type local in each isolate, with no owner", async () => {
    const [one, two] = [1, 2].map(() => new Isolate({ ...HOURLY, type: "local" }));
    expect([
      allowedIn(await times(5, () => one.check())),
      allowedIn(await times(5, () => two.check())),
    ]).toEqual([3, 3]);
    expect(one.calls).toEqual([]);
  });
});

describe("reset", () => {
  test("makes a refused key whole at once", async () => {
    const weir = new Isolate(HOURLY);
    await times(5, () => weir.check({ key: "x-id:a" }));
    expect(await weir.call("reset", { metadata: { "x-id": "a" } })).toEqual({ reset: true });
    expect(await weir.check({ key: "x-id:a" })).toMatchObject({ allowed: true, remaining: 2 });
  });

  test("reaches one named limit, or an inline one", async () => {
    const weir = new Isolate({ ...HOURLY, limits: { daily: { rate: 9, per: "day" } } });
    const limit = { rate: 2, per: "1h" };
    await weir.check([{ cost: 2 }, { cost: 2, limit }]);
    await weir.call("reset", { limit: "daily" });
    expect(await weir.remaining({ limit })).toBe(0);
    await weir.call("reset", { limit });
    expect(await weir.remaining({ limit })).toBe(2);
    expect((await weir.check({ cost: 0 })).limits.map(({ remaining }) => remaining)).toEqual([1, 9]);
  });
});

describe("bad input", () => {
  test.each([
    [{ cost: -1 }, "cost: must be at least 0"],
    [{ cost: 1.5 }, "cost: must be an integer"],
    [{ cost: "1" }, "cost: must be a number"],
    [{ polcy: "a" }, 'polcy: unknown field; did you mean "policy"?'],
    [{ policy: "defualt" }, 'did you mean "default"?'],
    [{ policy: "constructor" }, "is not a policy"],
    [{ key: "é".repeat(513) }, "key: must be at most 1,024 bytes"],
    [{ key: "" }, "key: must not be empty"],
    [{ key: "a", metadata: {} }, "key: cannot be given together with metadata"],
    [{ costs: { tokens: 1 } }, "costs:"],
    [{ limit: { rate: 1, per: "60" } }, "limit.per:"],
    [{ limit: { rate: 1, per: 60 } }, "limit.per: must be text with a unit"],
    [
      { limit: { rate: 1 }, metadata: { user: "kim" } },
      "metadata.user: is not in the policy's metadata_keys",
    ],
    [{ maxDelayMs: 1e9 }, "maxDelayMs: must be at most"],
    [[{}, { cost: null }], "[1].cost:"],
    [Array(1001).fill({}), "at most 1,000"],
    ["{", "body: must be JSON"],
    ["null", "body: must be a mapping"],
  ])("case %# is a 400 that names the field, and charges nothing", async (body, detail) => {
    const weir = new Isolate(HOURLY);
    const response = await weir.post("check", body);
    expect([response.status, response.headers.get("content-type")]).toEqual([
      400,
      "application/problem+json",
    ]);
    expect((await response.json()).detail).toContain(detail);
    expect(weir.calls).toEqual([]);
  });

  test("a body over 1 MiB is a 413, and is not read to its end", async () => {
    let chunks = 0;
    const body = new ReadableStream({
      pull: (controller) => ++chunks && controller.enqueue(new Uint8Array(65_536)),
    });
    const init = { method: "POST", headers: { authorization: "Bearer check-token" }, body };
    expect(await new Isolate(HOURLY).status("/_weir/v1/check", init)).toBe(413);
    expect(chunks).toBeLessThan(40);
  });
});

describe("tokens", () => {
  test.each([
    ["check-token", 200],
    ["admin-token", 200],
    ["check-toke", 401],
    ["", 401],
  ])("%j gets %i", async (token, status) =>
    expect((await new Isolate(HOURLY).post("check", {}, token)).status).toBe(status),
  );

  test.each([undefined, "", " "])("that are %j admit nobody", async (unset) => {
    const weir = new Isolate(HOURLY, { CHECK_TOKEN: unset, ADMIN_TOKEN: unset });
    for (const token of ["", "undefined"]) expect((await weir.post("check", {}, token)).status).toBe(401);
    expect(await weir.status("/_weir/health")).toBe(200);
  });
});

test.each([
  ["/_weir/nothing", 404],
  ["//_weir//nothing", 404],
  ["/%5Fweir/nothing", 404],
  ["/_weir/v1/check", 405],
])("%s is never proxied", async (path, status) =>
  expect(await new Isolate(HOURLY).status(path)).toBe(status),
);
