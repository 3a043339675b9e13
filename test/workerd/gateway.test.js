import { parseDictionary, parseList } from "structured-headers";
import { describe, expect, test } from "vitest";
import { Isolate, inTurn, service, sleep, times } from "../support/isolate.js";

const hourly = (rate, more) => ({ rate, per: "1h", ...more });
const from = (address, headers) => ({ headers: { "cf-connecting-ip": address, ...headers } });
const items = (field) => parseList(field).map(([name, parameters]) => [name, Object.fromEntries(parameters)]);

describe("a refusal", () => {
  test("is problem+json that names the limit", async () => {
    const weir = new Isolate(hourly(9, { limits: { daily: { rate: 1, per: "day" } } }));
    await weir.status();
    const response = await weir.fetch();
    expect([response.status, response.headers.get("content-type")]).toEqual([
      429,
      "application/problem+json",
    ]);
    expect(await response.json()).toMatchObject({
      type: "https://iana.org/assignments/http-problem-types#quota-exceeded",
      status: 429,
      "violated-policies": ["default.daily"],
    });
  });

  test.each([
    ["900ms", "1"],
    ["1900ms", "2"],
  ])("at one per %s says Retry-After %s, and a retry then passes", async (per, seconds) => {
    const weir = new Isolate({ rate: 1, per });
    const [, refused] = await times(2, () => weir.fetch());
    expect(refused.headers.get("retry-after")).toBe(seconds);
    await sleep(seconds * 1000);
    expect(await weir.status()).toBe(200);
  });

  test("waits for the next unit, not for the whole period", async () => {
    const weir = new Isolate({ rate: 4, per: "60s" });
    const { headers } = (await times(5, () => weir.fetch()))[4];
    expect(headers.get("retry-after")).toBe("15");
    expect(items(headers.get("ratelimit"))).toEqual([["default", { r: 0, t: 15 }]]);
  });

  test.each([
    [{ mode: "block" }, 403],
    [{ routes: [{ cost: 2 }] }, 413],
    [{ metadata_keys: ["x-id"], when_missing: "reject" }, 400],
    [{ metadata_keys: ["$query.id"] }, 400],
  ])("under %j is a %i with no Retry-After", async (more, status) => {
    const response = await new Isolate(hourly(1, more)).fetch("/?id=1&id=2");
    expect([response.status, response.headers.get("retry-after")]).toEqual([status, null]);
  });
});

describe("limit headers", () => {
  const stacked = { rate: 120, per: "1m", limits: { slots: { algorithm: "concurrency", rate: 500 } } };

  test("are the IETF's and the legacy ones by default", async () => {
    const { headers } = await new Isolate(stacked).fetch();
    expect(items(headers.get("ratelimit-policy"))).toEqual([
      ["default", { q: 120, w: 60 }],
      ["default.slots", { q: 500, qu: "concurrent-requests" }],
    ]);
    expect(items(headers.get("ratelimit"))[0]).toEqual(["default", { r: 119, t: 1 }]);
    expect([headers.get("x-ratelimit-limit"), headers.get("x-ratelimit-remaining")]).toEqual(["120", "119"]);
    expect(headers.get("x-ratelimit-reset") - Date.now() / 1000).toBeCloseTo(0, -1);
  });

  test("can be draft 7's, or none", async () => {
    const { headers } = await new Isolate({ rate: 120, per: "1m", headers: "draft7" }).fetch();
    expect([...parseDictionary(headers.get("ratelimit"))].map(([name, [value]]) => [name, value])).toEqual([
      ["limit", 120],
      ["remaining", 119],
      ["reset", 1],
    ]);
    expect([headers.get("ratelimit-policy"), headers.get("x-ratelimit-limit")]).toEqual(["120;w=60", null]);
    expect([...(await new Isolate({ rate: 9, headers: [] }).fetch()).headers.keys()]).toEqual([
      "content-type",
      "weir-request-id",
    ]);
  });

  test("join an immutable response's, and loosen none of the origin's", async () => {
    const redirect = new Isolate(hourly(9, { upstream: "API" }), {
      API: service(() => Response.redirect("https://b.test/", 307)),
    });
    const moved = await redirect.fetch();
    expect([moved.status, moved.headers.get("location"), moved.headers.get("x-ratelimit-remaining")]).toEqual(
      [307, "https://b.test/", "8"],
    );

    const headers = { "x-ratelimit-remaining": "1", ratelimit: '"origin";r=1' };
    const own = await new Isolate(hourly(9, { upstream: "API" }), {
      API: service(() => new Response("", { headers })),
    }).fetch();
    expect(own.headers.get("x-ratelimit-remaining")).toBe("1");
    expect(items(own.headers.get("ratelimit")).map(([name]) => name)).toEqual(["origin", "default"]);
  });

  test.each([
    ["limit=5, remaining=1, reset=3", /^limit=5, remaining=1, reset=3$/],
    ["limit=99, remaining=50, reset=3", /^"default";r=8;t=\d+$/],
  ])("never mix two syntaxes with an origin's %s", async (ratelimit, expected) => {
    const API = service(() => new Response("", { headers: { ratelimit } }));
    expect(
      (await new Isolate(hourly(9, { upstream: "API" }), { API }).fetch()).headers.get("ratelimit"),
    ).toMatch(expected);
  });
});

describe("a client's address", () => {
  test.each([
    ["rotates within a /64", {}, (at) => from(`2001:db8:1:2::${at + 1}`)],
    ["forges X-Forwarded-For", {}, (at) => from("192.0.2.1", { "x-forwarded-for": `10.0.0.${at}` })],
    [
      "has a new port",
      { ip_header: "X-Forwarded-For" },
      (at) => from("10.0.0.1", { "x-forwarded-for": `10.0.0.${at}, 192.0.2.1:500${at}` }),
    ],
  ])("has one bucket even if it %s", async (_how, more, init) => {
    const weir = new Isolate(hourly(2, { metadata_keys: ["$ip"], ...more }));
    expect(await inTurn(3, (at) => weir.status("/", init(at)))).toEqual([200, 200, 429]);
  });

  test("stands in for a missing key, or the request passes uncounted", async () => {
    const byAddress = new Isolate(hourly(1, { metadata_keys: ["x-id"], when_missing: "ip" }));
    expect(await inTurn(3, (at) => byAddress.status("/", from(`192.0.2.${at % 2}`)))).toEqual([
      200, 200, 429,
    ]);
    const open = new Isolate(hourly(1, { metadata_keys: ["x-id"], when_missing: "pass" }));
    expect([await inTurn(2, () => open.status()), open.calls]).toEqual([[200, 200], []]);
  });
});

describe("routes", () => {
  const policies = { login: hourly(4) };

  test("keep a counter per policy, under every spelling of the path", async () => {
    const routes = [
      { path: "/api/login", policy: "login" },
      { path: "/status", policy: "none" },
    ];
    const weir = new Isolate(hourly(100, { policies, routes }));
    const paths = [
      "/api/login",
      "/api//login",
      "/api/login/",
      "/API/%6Cogin",
      "/api/login",
      "/status",
      "/other",
    ];
    expect(await inTurn(7, (at) => weir.status(paths[at]))).toEqual([200, 200, 200, 200, 429, 200, 200]);
    expect(await weir.remaining()).toBe(99);
  });

  test("refund the earlier policies when a later one refuses", async () => {
    const weir = new Isolate(
      hourly(10, { policies: { route: hourly(2) }, routes: [{ policy: ["default", "route"] }] }),
    );
    expect(await inTurn(6, () => weir.status())).toEqual([200, 200, 429, 429, 429, 429]);
    await weir.idle();
    expect(await weir.remaining()).toBe(8);
  });

  test("stop a client who invents keys before objects and KV reads", async () => {
    const guard = hourly(5, { metadata_keys: ["$ip"] });
    const weir = new Isolate(
      hourly(10, {
        metadata_keys: ["x-id"],
        classes: { a: {} },
        policies: { guard },
        routes: [{ policy: ["guard", "default"] }],
      }),
    );
    await inTurn(50, (at) => weir.status("/", from("192.0.2.1", { "x-id": `invented-${at}` })));
    expect([new Set(weir.calls).size, weir.kvReads.length]).toEqual([6, 5]);
  });

  test("forward the request as sent, and report a dead upstream as 502", async () => {
    const API = service(async (request) =>
      Response.json([request.method, request.url, request.headers.get("x-a"), await request.text()]),
    );
    const DEAD = service(() => Promise.reject(new Error("secret-host refused")));
    const weir = new Isolate(hourly(9, { upstream: "API", routes: [{ path: "/dead", upstream: "DEAD" }] }), {
      API,
      DEAD,
    });
    const sent = await weir.fetch("//A/%2f?b=%20", { method: "PUT", headers: { "x-a": "1" }, body: "text" });
    expect(await sent.json()).toEqual(["PUT", "https://api.test//A/%2f?b=%20", "1", "text"]);
    const dead = await weir.fetch("/dead");
    expect([dead.status, (await dead.json()).detail]).toEqual([502, "The upstream could not be reached."]);
  });
});

describe("CORS", () => {
  const origin = "https://app.test";
  const preflight = {
    method: "OPTIONS",
    headers: { origin, "access-control-request-method": "PUT", "access-control-request-headers": "x-id" },
  };

  test("answers an exhausted client's preflight uncharged, and lets its script read the 429", async () => {
    const weir = new Isolate(hourly(1, { cors: { origins: [origin] } }));
    await weir.status("/", preflight);
    expect(await weir.status()).toBe(200);
    const answer = await weir.fetch("/", preflight);
    expect([answer.status, answer.headers.get("access-control-allow-headers")]).toEqual([204, "x-id"]);
    const { status, headers } = await weir.fetch("/", { headers: { origin } });
    expect([status, headers.get("access-control-allow-origin")]).toEqual([429, origin]);
    expect(headers.get("access-control-expose-headers")).toContain("Retry-After");
  });

  test("grants another origin nothing", async () => {
    const { headers } = await new Isolate(hourly(1, { cors: { origins: ["https://other.test"] } })).fetch(
      "/",
      preflight,
    );
    expect(headers.has("access-control-allow-origin")).toBe(false);
  });
});

describe("modes", () => {
  test("shadow lets all through, and counts each would-be refusal, remembered ones too", async () => {
    const weir = new Isolate(hourly(1, { mode: "shadow" }));
    expect(await inTurn(5, () => weir.status())).toEqual(Array(5).fill(200));
    expect(await weir.total({ blob3: "accepted", blob4: "shadow" })).toBe(4);
  });

  test("shadow does not reject a missing key", async () => {
    const weir = new Isolate(hourly(1, { mode: "shadow", metadata_keys: ["x-id"], when_missing: "reject" }));
    expect(await weir.status()).toBe(200);
  });

  test("block can be one key's, and needs no owner", async () => {
    const weir = new Isolate(hourly(9, { overrides: { banned: { mode: "block" } } }));
    expect(await weir.check({ key: "banned" })).toMatchObject({
      allowed: false,
      reason: "blocked",
      retryAfterMs: null,
    });
    expect(weir.calls).toEqual([]);
  });
});
