import { beforeEach, expect, test } from "vitest";
import { MONTHLY, SELLING, setTime } from "../support/billing.js";
import { Isolate, inTurn, service } from "../support/isolate.js";

const USAGE = { path: "/usage", respond: "usage" };
const CONFIG = { ...SELLING, metadata_keys: ["$api_key.customer"], upstream: "API", routes: [USAGE] };

async function start(config = {}) {
  const forwarded = [];
  const API = service((request) => forwarded.push(request.url) && new Response("ok"));
  const weir = new Isolate({ ...CONFIG, ...config }, { API });
  const as = async (customer) => ({
    headers: { "x-api-key": (await weir.call("admin/keys", { customer })).secret },
  });
  return { weir, forwarded, acme: await as("acme"), globex: await as("globex") };
}

beforeEach(() => setTime("2130-12-15"));

test("a customer reads their own usage, free of charge, also when it is spent", async () => {
  const { weir, forwarded, acme, globex } = await start();
  await weir.call("admin/terms", { customer: "acme", terms: { rate: 2, limits: { monthly: { rate: 2 } } } });
  expect(await inTurn(3, () => weir.status("/", acme))).toEqual([200, 200, 429]);
  await weir.status("/usage", acme);

  const response = await weir.fetch("/usage?customer=globex", acme);
  expect(Object.fromEntries(response.headers)).toMatchObject({
    "cache-control": "no-store",
    "x-ratelimit-remaining": "0",
  });
  const period = { start: "2130-12-01T00:00:00.000Z", end: "2131-01-01T00:00:00.000Z" };
  expect(await response.json()).toEqual({
    policy: "default",
    key: "$api_key.customer:acme",
    class: null,
    limits: [
      {
        name: "default.monthly",
        credit: 0,
        periods: [{ ...period, used: 2, limit: 2, days: { "2130-12-15": 2 } }],
      },
    ],
  });
  expect((await (await weir.fetch("/usage", globex)).json()).limits[0].periods).toEqual([
    { ...period, used: 0, limit: 100, days: {} },
  ]);
  expect(forwarded.length).toBe(2);
});

test("it needs a good key that is not blocked, and a guard counts each look", async () => {
  const { weir, acme, globex } = await start({
    policies: { looks: { guard: true, rate: 4, per: "1h" } },
    routes: [{ ...USAGE, policy: ["default", "looks"] }],
  });
  await weir.call("admin/block", { customer: "globex", duration: "1h" });
  const statuses = [];
  for (const init of [{}, { headers: { "x-api-key": "wk_none" } }, globex, acme, acme])
    statuses.push(await weir.status("/usage", init));
  expect(statuses).toEqual([401, 401, 403, 200, 429]);
});

test("it is under the first policy with history, and takes no token, byte or slot of any", async () => {
  const byCustomer = { metadata_keys: ["$api_key.customer"] };
  const slot = { algorithm: "concurrency", rate: 1 };
  const { weir, acme } = await start({
    policies: {
      door: { guard: true, ...slot },
      sized: { ...byCustomer, rate: 5, per: "1h", strategy: "bytes", limits: { slot } },
      model: { ...byCustomer, ...MONTHLY, strategy: "tokens" },
    },
    routes: [{ ...USAGE, policy: ["door", "sized", "model", "default"] }],
  });
  for (const path of ["/usage", "//usage"]) {
    const response = await weir.fetch(path, {
      ...acme,
      method: "POST",
      body: "not JSON, and over five bytes",
    });
    expect(await response.json()).toMatchObject({ policy: "model", limits: [{ periods: [{ used: 0 }] }] });
    await weir.idle();
  }
  const { limits } = await weir.call("admin/inspect", { policy: "sized", customer: "acme" });
  expect(limits.map(({ remaining }) => remaining)).toEqual([5, 1]);
});

test.each([
  ["$api_key.customer", 401],
  ["x-id", 400],
])("a request that passes with no %s has no usage", async (part, status) => {
  const { weir } = await start({ metadata_keys: [part], when_missing: "pass" });
  expect(await weir.status("/usage")).toBe(status);
});

test("under fail_open, an owner that is down gives a 503 and not an empty month", async () => {
  const { weir, acme } = await start({ fail_open: true });
  weir.fault = () => Promise.reject(new Error("down"));
  expect([await weir.status("/", acme), await weir.status("/usage", acme)]).toEqual([200, 503]);
});

test.each([
  [{ policy: "none" }, "routes[0].respond: needs a limit with history"],
  [{ cost: 1 }, "routes[0].cost: cannot be used with respond"],
  [{ upstream: "API" }, "routes[0].upstream: cannot be used with respond"],
  [{ respond: "usages" }, 'did you mean "usage"?'],
])("a route with %j is refused", async (fields, message) => {
  await expect(start({ routes: [{ ...USAGE, ...fields }] })).rejects.toThrow(message);
});
