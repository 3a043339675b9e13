import { env } from "cloudflare:workers";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { ENDPOINTS } from "../../src/api/endpoints.ts";
import { Isolate, inTurn, sleep, times } from "../support/isolate.js";

const TIERS = {
  metadata_keys: ["x-id"],
  rate: 2,
  per: "1h",
  classes: { free: { rate: 1 }, pro: { rate: 10, limits: { daily: { rate: 50, per: "1d" } } } },
  default_class: "free",
  overrides: { vip: { rate: 99 } },
};
const MOVING = {
  rate: 100,
  per: "1h",
  dynamic_limits: { enabled: true, window_duration: "3660d", window_configurator: "kv", min_rate: 1 },
};
const A = { metadata: { "x-id": "a" } };
const AS_A = { headers: { "x-id": "a" } };

const ADMIN_ROUTES = Object.entries(ENDPOINTS)
  .filter(([path]) => path.includes("/admin/"))
  .flatMap(([path, endpoints]) => endpoints.map(({ method }) => [method, path]));

test.each(ADMIN_ROUTES)("%s %s takes the admin token alone", async (method, path) => {
  const status = (weir, token) =>
    weir.status(`/_weir${path}`, { method, headers: { authorization: `Bearer ${token}` } });
  expect(await status(new Isolate(TIERS), "check-token")).toBe(401);
  expect(await status(new Isolate(TIERS, { ADMIN_TOKEN: undefined }), "")).toBe(401);
  expect(await status(new Isolate(TIERS), "admin-token")).not.toBe(401);
});

describe("inspect", () => {
  test("gives a Decision at cost 0 and the state behind it, and is no traffic", async () => {
    const weir = new Isolate(TIERS);
    await weir.call("admin/class", { ...A, class: "pro" });
    await weir.check({ ...A, cost: 3, hold: true });
    await weir.call("admin/inspect", A);
    expect(await weir.call("admin/inspect", A)).toMatchObject({
      allowed: true,
      class: "pro",
      remaining: 7,
      limits: [{ remaining: 7 }, { name: "default.daily", remaining: 47 }],
      why: 'The key is assigned to the class "pro".',
      rule: {
        mode: "enforce",
        limits: [
          { rate: 10, periodMs: 3_600_000 },
          { name: "default.daily", rate: 50 },
        ],
      },
      state: { blockedForMs: 0, openTickets: 1, windows: null },
    });
    expect(await weir.total()).toBe(1);
  });

  test.each([
    ["x-id:vip", "The config has an override for this key."],
    ["x-id:new", 'The key has no class assigned, so the default class, "free", applies.'],
    [
      "x-id:odd",
      'The key is assigned to "gone", which is not a class of this policy, so the default class, "free", applies.',
    ],
  ])("says why %s meets its rule", async (key, why) => {
    await env.CLASSES.put("class:x-id:odd", "gone");
    expect((await new Isolate(TIERS).call("admin/inspect", { key })).why).toBe(why);
  });

  test("says when the resolver failed, and when the owner does", async () => {
    const weir = new Isolate(TIERS, {}, { resolveClass: () => Promise.reject(new Error("down")) });
    expect((await weir.call("admin/inspect", A)).why).toMatch(/^The class resolver failed/);
    weir.fault = () => Promise.reject(new Error("down"));
    expect((await weir.post("admin/inspect", A)).status).toBe(503);
  });

  test("shows the dynamic windows", async () => {
    const weir = new Isolate(MOVING);
    await weir.check({ cost: 30 });
    expect(await weir.call("admin/inspect", {})).toMatchObject({
      rule: { dynamic: { multiplier: 1.3 } },
      state: { windows: { current: 30, previous: 0 } },
    });
  });
});

describe("a class", () => {
  test("applies at once in the isolate that set or removed it", async () => {
    const weir = new Isolate(TIERS);
    expect(await inTurn(2, () => weir.status("/", AS_A))).toEqual([200, 429]);
    expect(await weir.call("admin/class", { ...A, class: "pro" })).toEqual({
      policy: "default",
      key: "x-id:a",
      class: "pro",
      known: true,
      overridden: false,
      elsewhereWithinMs: 90_000,
    });
    expect([await env.CLASSES.get("class:x-id:a"), await weir.status("/", AS_A)]).toEqual(["pro", 200]);
    await weir.call("admin/class", { ...A, class: null });
    expect([await env.CLASSES.get("class:x-id:a"), await weir.status("/", AS_A)]).toEqual([null, 429]);
  });

  test("says that an override wins over it", async () =>
    expect((await new Isolate(TIERS).call("admin/class", { key: "x-id:vip", class: "pro" })).overridden).toBe(
      true,
    ));

  test.each([
    [TIERS, { class: "por" }, '400 class: "por" is not a class of the policy default; did you mean "pro"?'],
    [TIERS, {}, "400 class: is required"],
    [TIERS, { class: "pro", key: undefined, metadata: { xid: "a" } }, 'metadata_keys; did you mean "x-id"?'],
    [{ ...TIERS, class_resolver: "CRM" }, { class: "pro" }, "409 The policy default reads no class from KV"],
  ])("is refused, and not stored, if it cannot apply (%#)", async (config, body, message) => {
    await expect(
      new Isolate(config, { CRM: { fetch() {} } }).call("admin/class", { ...A, ...body }),
    ).rejects.toThrow(message);
    expect((await env.CLASSES.list()).keys).toEqual([]);
  });

  test("does not apply if KV refuses it", async () => {
    const weir = new Isolate(TIERS, {
      CLASSES: { get: async () => null, put: () => Promise.reject(new Error("KV PUT failed: 500")) },
    });
    expect((await weir.post("admin/class", { ...A, class: "pro" })).status).toBe(503);
    expect((await weir.check(A)).class).toBe("free");
  });

  test("is listed page by page, apart from multipliers", async () => {
    const weir = new Isolate(TIERS, { CLASSES: env.CLASSES });
    await env.CLASSES.put("multiplier:*", "2");
    await times(5, (at) => weir.call("admin/class", { key: `k${at}`, class: "pro" }));
    const first = await weir.get("admin/classes?limit=3");
    const second = await weir.get(`admin/classes?limit=3&cursor=${encodeURIComponent(first.cursor)}`);
    expect([first, second].map(({ assignments }) => assignments.map(({ key }) => key).join())).toEqual([
      "k0,k1,k2",
      "k3,k4",
    ]);
    expect(second.cursor).toBeNull();
    expect((await weir.get("admin/classes?prefix=k3")).assignments).toEqual([{ key: "k3", class: "pro" }]);
    expect((await weir.get("admin/classes?limit=101")).detail).toBe("limit: must be at most 100");
  });
});

test("a multiplier applies at once, a key's own before the shared one", async () => {
  const weir = new Isolate(MOVING);
  const limit = async () => (await weir.check({ key: "k", cost: 0 })).limit;
  const after = (key, multiplier) => weir.call("admin/multiplier", { key, multiplier }).then(limit);
  expect([await limit(), await after("*", 0.5), await after("k", 0.1), await after("k", null)]).toEqual([
    100, 50, 10, 50,
  ]);
  expect(await env.CLASSES.get("multiplier:*")).toBe("0.5");
  await expect(after("k", -1)).rejects.toThrow("400 multiplier: must be at least 0");
  expect((await new Isolate(TIERS).post("admin/multiplier", { ...A, multiplier: 2 })).status).toBe(409);
});

describe.each([{ type: "durable" }, { type: "local" }, { type: "global" }, { type: "global", shards: 3 }])(
  "a block under %o",
  (placement) => {
    const config = { metadata_keys: ["x-id"], rate: 3000, per: "1h", ...placement };

    test("refuses at once, survives a reset, and is lifted at once", async () => {
      const weir = new Isolate(config);
      await times(30, () => weir.status("/", AS_A));
      const { elsewhereWithinMs } = await weir.call("admin/block", { ...A, duration: "1h" });
      expect(elsewhereWithinMs).toBe(placement.type === "local" ? null : 1000);
      const { status, headers } = await weir.fetch("/", AS_A);
      expect([status, Math.round(headers.get("retry-after") / 60)]).toEqual([403, 60]);
      await weir.call("reset", A);
      expect(await weir.call("admin/inspect", A)).toMatchObject({ allowed: false, reason: "blocked" });
      expect(await weir.status("/")).toBe(200);
      await weir.call("admin/unblock", A);
      expect(await weir.status("/", AS_A)).toBe(200);
    });

    test("ends by itself", async () => {
      const weir = new Isolate(config);
      await weir.call("admin/block", { ...A, duration: "50ms" });
      await sleep(60);
      expect(await weir.status("/", AS_A)).toBe(200);
    });
  },
);

test("the effective config shows what is inherited, and no secret", async () => {
  const config = {
    ...TIERS,
    metadata_keys: ["x-api-key"],
    overrides: { "sk-first": { rate: 99 } },
    policies: {
      listed: {
        rate: 1,
        metadata_keys: ["$bearer"],
        overrides: [{ matches: { $bearer: ["sk-second"] }, rate: 5 }],
      },
    },
    jwt: { jwks_url: "https://user:sk-third@id.test/keys?key=sk-fourth", algorithms: ["RS256"] },
  };
  const shown = await new Isolate(config).get("admin/config");
  expect(JSON.stringify(shown)).not.toMatch(/sk-|-token/);
  expect(shown.policies[0].overrides).toMatchObject([
    {
      key: expect.stringMatching(/^x-api-key:sha256=/),
      rule: { limits: [{ rate: 99, periodMs: 3_600_000 }] },
    },
  ]);
});

test("the config shows a model's prices as they were written, in the order in which they apply", async () => {
  const prices = { "*": { input: 0.07, output: 3 }, "a*": { input: 2.5, cached_input: 0.075, output: 10 } };
  expect((await new Isolate({ rate: 1, llm: { prices } }).get("admin/config")).llm).toMatchObject({
    defaultOutputTokens: 1024,
    prices: [
      { pattern: "a*", input: 2.5, cachedInput: 0.075, cacheWrite: 2.5, output: 10 },
      { pattern: "*", input: 0.07, cachedInput: 0.07, cacheWrite: 0.07, output: 3 },
    ],
  });
});

describe("traffic", () => {
  test("without credentials is this isolate's own", async () => {
    const weir = new Isolate({ ...TIERS, policies: { other: { rate: 1 } } });
    await inTurn(4, () => weir.status("/", AS_A));
    await weir.check({ policy: "other" });
    await weir.idle();
    const { source, rows, mostRefused, stepMs } = await weir.get("admin/traffic?range=7d&policy=default");
    expect([source, stepMs, rows.reduce((sum, { requests }) => sum + requests, 0)]).toEqual([
      "isolate",
      60_000,
      4,
    ]);
    expect(mostRefused).toEqual([{ policy: "default", class: "free", key: "x-id:a", refused: 3 }]);
  });

  function withAnalytics(respond, more) {
    const queries = [];
    const spy = vi.spyOn(globalThis, "fetch").mockImplementation(async (url, { body, headers }) => {
      queries.push({ url, sql: body, ...headers });
      return respond(body);
    });
    onTestFinished(() => spy.mockRestore());
    return {
      queries,
      weir: new Isolate(TIERS, { ANALYTICS_ACCOUNT_ID: "abc123", ANALYTICS_TOKEN: "cf-secret", ...more }),
    };
  }

  test("with credentials comes from the SQL API, weighted for sampling", async () => {
    const common = { policy_name: "default", class_name: "pro", requests: "70" };
    const step = {
      ...common,
      at_s: 1_800_000_000,
      decision: "refused",
      reason: "over_limit",
      rate_source: "static",
      failures: 2,
      passed_on: "5",
    };
    const { weir, queries } = withAnalytics((sql) =>
      Response.json({ data: [sql.includes("at_s") ? step : { ...common, unique_key: "k" }] }),
    );
    expect(await weir.get("admin/traffic?range=24h&policy=default")).toMatchObject({
      source: "analytics_engine",
      rows: [{ atMs: 1.8e12, class: "pro", requests: 70, passedOn: 5, resolverFailures: 2 }],
      mostRefused: [{ key: "k", refused: 70 }],
      busiest: [{ key: "k", requests: 70 }],
    });
    expect(queries.map(({ sql }) => sql.includes("blob3 = 'refused'"))).toEqual([false, true, false]);
    for (const query of queries) {
      expect(query).toEqual({
        url: "https://api.cloudflare.com/client/v4/accounts/abc123/analytics_engine/sql",
        authorization: "Bearer cf-secret",
        sql: expect.stringMatching(
          /SUM\(_sample_interval \* double1\).*FROM weir WHERE .* index1 = 'default'/s,
        ),
      });
    }
  });

  test("puts no caller's text in SQL", async () => {
    const { weir, queries } = withAnalytics(() => Response.json({ data: [] }));
    for (const query of ["policy=x' OR '1'='1", "range=1h;--"])
      expect((await weir.get(`admin/traffic?${query}`)).status).toBe(400);
    expect(queries).toEqual([]);
  });

  test("reports a failed query without the token", async () => {
    const { weir } = withAnalytics(() => new Response("bad token cf-secret", { status: 403 }));
    expect(await weir.get("admin/traffic")).toMatchObject({
      status: 502,
      detail: "Analytics Engine answered 403: bad token (token)",
    });
  });
});
